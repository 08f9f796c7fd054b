from tests.soak import DEVICES, soak


def test_a_case_survives_a_random_mix_of_faults_kills_and_resumes(tmp_path):
    device = DEVICES["EEG with no type"]
    rounds = soak(tmp_path, device, seed=41, rounds=3, speed=8)
    assert {one.fault for one in rounds} > {"sleep", "markers"}
    assert any(one.kills for one in rounds)
    assert any(one.fault in device.lying for one in rounds)
