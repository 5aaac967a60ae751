"""A clean-up leaves a seed's draws as they were."""

import zlib

import pytest
from families import case

#: What commit a5175a9 drew, with hard and with soft splits. A hurdle and a binary causal outcome
#: are absent because their samplers have since gained a move.
CHECKSUMS = {
    "uneven": [719850670, 2522706884],
    "student": [2843448218, 2240262895],
    "positive": [2699666491, 3654132659],
    "positive_student": [905117441, 2717746845],
    "survival": [2451655158, 1775005403],
    "causal": [3708020001, 3258901527],
    "causal_dose": [4000631685, 2667247297],
    "weighted_binary": [3706849382, 651093777],
    "weighted_multiclass": [3749805404, 1088235787],
    "counts": [1389476312, 3309315115],
    "ordinal": [2786099386, 2295545829],
    "binary": [3941544086, 1178084459],
    "multiclass": [4068601410, 945699945],
}


@pytest.mark.filterwarnings("ignore:the fitted distribution")
@pytest.mark.parametrize("name", CHECKSUMS)
def test_the_exact_sampler_draws_what_the_last_release_drew(name):
    found = []
    for splits in ["hard", "soft"]:
        example = case(name, splits=splits, leaf_prior="adaptive")
        given = example.model.get_params()
        # Pilots may now choose otherwise, so their choices are made for them.
        plain = {"errors": "normal", "variance": "constant"}
        example.model.set_params(**{key: plain[key] for key in plain if given.get(key) == "auto"})
        X, _, keywords = example.head(20)
        found.append(zlib.crc32(example.fit().predict_draws(X, latent=True, **keywords).tobytes()))
    assert found == CHECKSUMS[name]
