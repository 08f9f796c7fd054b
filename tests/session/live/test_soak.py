from tests.soak import LYING, soak


def test_a_case_survives_a_random_mix_of_faults_kills_and_resumes(tmp_path):
    rounds = soak(tmp_path, seed=1, rounds=3, speed=8)
    assert any(one.kills for one in rounds)
    assert any(one.fault in LYING for one in rounds)
