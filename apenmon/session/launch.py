from apenmon.session.replay import replay_session as replay_session
