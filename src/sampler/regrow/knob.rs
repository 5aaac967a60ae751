#[macro_export]
macro_rules! knob {
    ($name:literal, $default:expr) => {{
        static K: std::sync::LazyLock<f64> = std::sync::LazyLock::new(|| {
            std::env::var(concat!("K_", $name)).ok().map_or($default as f64, |v| v.parse().unwrap())
        });
        *K
    }};
}
