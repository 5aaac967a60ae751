import json
import os
import pickle
import signal
import stat
import struct
import subprocess
import zlib
from pathlib import Path

import numpy as np
import pytest
from motrbart import MotrBartRegressor, _core, load
from sklearn.exceptions import NotFittedError
from support import assert_same_draws, friedman, mixed, python_command, regressor, run_python

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture
def saved(tmp_path):
    regressor(n_draws=10).fit(*mixed()).save(tmp_path / "model")
    return tmp_path / "model"


def test_a_loaded_model_is_whole(fitted, tmp_path):
    model, X, _ = fitted
    model.save(tmp_path / "model")
    loaded = load(str(tmp_path / "model"))
    assert (type(loaded), loaded.seed_) == (type(model), model.seed_)
    assert loaded.get_params() == model.get_params()
    assert_same_draws(loaded, model, X)
    assert loaded.predict(X).dtype.kind == model.predict(X).dtype.kind
    assert loaded.summary().equals(model.summary())
    assert loaded.trees_frame().equals(model.trees_frame())


def test_a_new_process_predicts_the_same_bits(saved):
    code = """
        import motrbart, support
        print(motrbart.load(sys.argv[1]).predict_interval(support.mixed()[0]).tobytes().hex())
    """
    assert (
        run_python(code, saved).strip() == load(saved).predict_interval(mixed()[0]).tobytes().hex()
    )


def test_later_parameters_and_a_generators_seed_are_kept(tmp_path):
    model = regressor(random_state=np.random.default_rng(0), n_trees=np.int64(3)).fit(*mixed())
    model.set_params(extrapolation="clip").save(tmp_path / "model")
    loaded = load(tmp_path / "model")
    assert (loaded.extrapolation, loaded.random_state) == ("clip", model.seed_)
    with pytest.raises(NotFittedError):
        regressor().save(tmp_path / "model")


def test_the_file_is_compact_and_does_not_grow_with_the_rows(tmp_path):
    model = MotrBartRegressor(random_state=0, n_chains=1).fit(*friedman(1000, 10))
    model.save(tmp_path / "default")
    # A coefficient takes four bytes, and all the rest less than half as much again.
    assert (tmp_path / "default").stat().st_size < 6 * model.trace_["coefficients"].sum()
    # The spread takes 70 kB of this.
    regressor(n_burn=5, n_draws=2).fit(*friedman(50_000)).save(tmp_path / "long")
    assert (tmp_path / "long").stat().st_size < 100_000


def sealed(body):
    return b"MOTRBART" + struct.pack("<IQI", 5, len(body), zlib.crc32(body)) + body


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: b"", "not a motrbart model"),
        (lambda data: pickle.dumps(data), "not a motrbart model"),
        (lambda data: data[:12], "truncated"),
        (lambda data: data[:-1], "truncated"),
        (lambda data: data + b"\n", "should have"),
        (lambda data: data[:-9] + bytes([data[-9] ^ 1]) + data[-8:], "checksum"),
        (lambda data: data[:8] + struct.pack("<I", 6) + data[12:], "newer.*upgrade"),
        (lambda data: sealed(data[24:-50]), "cannot be decoded"),
        (lambda data: sealed(b"\0" + b"\xff" * 8 + b"\x7f"), "cannot be decoded"),
    ],
)
def test_bad_files_get_a_clear_error(damage, message, saved):
    assert sealed(saved.read_bytes()[24:]) == saved.read_bytes()
    saved.write_bytes(damage(saved.read_bytes()))
    with pytest.raises(ValueError, match=f"cannot load .*model.*{message}"):
        load(saved)


def places(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from places(value[key], (*path, key))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["regression_hard", "multiclass_hard"])
def test_forged_metadata_is_refused_or_harmless(name, tmp_path):
    posterior, text = _core.Posterior.decode((FIXTURES / "v1" / f"{name}.motrbart").read_bytes())
    rows, refusals = mixed(n_rows=3)[0], 0
    for path in places([json.loads(text)]):
        for junk in [None, -1, 1e400, "<U999999999", [], {}, [["a"]]] if path else []:
            parent = root = [json.loads(text)]
            for key in path[:-1]:
                parent = parent[key]
            parent[path[-1]] = junk
            (tmp_path / "model").write_bytes(posterior.encode(json.dumps(root[0])))
            try:
                assert len(load(tmp_path / "model").predict(rows)) == 3
            except ValueError:
                refusals += 1
    assert refusals > 500


SAVE_WITH_LITTLE_SPACE = """
    import resource, signal, support
    model = support.regressor().fit(*support.mixed())
    signal.signal(signal.SIGXFSZ, getattr(signal, sys.argv[2]))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
    model.save(sys.argv[1])
"""


@pytest.mark.skipif(not hasattr(signal, "SIGXFSZ"), reason="needs a limit on file size")
@pytest.mark.parametrize("handler", ["SIG_IGN", "SIG_DFL"], ids=["disk_full", "killed"])
def test_a_failed_write_leaves_the_earlier_file_whole(handler, saved):
    before = saved.read_bytes()
    done = subprocess.run(
        python_command(SAVE_WITH_LITTLE_SPACE, saved, handler), capture_output=True
    )
    assert saved.read_bytes() == before
    if handler == "SIG_DFL":
        assert done.returncode == -signal.SIGXFSZ
    else:
        assert b"OSError" in done.stderr
        assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.skipif(os.name != "posix", reason="needs special files and modes")
class TestTargets:
    @pytest.mark.parametrize(
        "make", [lambda path: path.touch(0o444), lambda path: os.mkfifo(path), Path.mkdir]
    )
    def test_one_that_cannot_be_replaced_is_untouched(self, make, saved):
        make(target := saved.with_name("target"))
        before = target.stat()
        with pytest.raises(OSError, match="target"):
            load(saved).save(target)
        assert target.stat() == before
        assert len(list(saved.parent.iterdir())) == 2

    def test_mode_and_owner_are_kept_and_the_folder_is_synced(self, saved, monkeypatch):
        synced = []
        monkeypatch.setattr(
            os, "fsync", lambda file: synced.append(stat.S_ISDIR(os.fstat(file).st_mode))
        )
        saved.chmod(0o664)
        if os.getuid() == 0:
            os.chown(saved, 12, 34)
        before = saved.stat()
        load(saved).save(saved)
        for field in ["st_mode", "st_uid", "st_gid"]:
            assert getattr(saved.stat(), field) == getattr(before, field)
        assert synced == [False, True]

    def test_where_chmod_is_refused(self, saved, monkeypatch):
        def refuse(*_):
            raise PermissionError

        saved.chmod(0o600)
        monkeypatch.setattr(os, "chmod", refuse)
        load(saved).save(saved)
        assert stat.S_IMODE(saved.stat().st_mode) == 0o600


@pytest.mark.parametrize("place", ["tau_0", "log_likelihood", "metadata"])
def test_a_number_that_is_not_finite_is_refused(place, saved):
    body = saved.read_bytes()[24:]
    if place == "metadata":
        old, new = b'"unit": 1.0', b'"unit": NaN'
    else:
        old, new = (struct.pack("<d", value) for value in (load(saved).trace_[place][0], np.nan))
    assert old in body
    saved.write_bytes(sealed(body.replace(old, new)))
    with pytest.raises(ValueError, match="damaged"):
        load(saved)
