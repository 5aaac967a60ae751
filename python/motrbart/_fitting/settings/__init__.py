"""The translation of parameters and choices into the settings that the core reads."""
