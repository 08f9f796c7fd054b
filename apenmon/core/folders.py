from apenmon.core.system import log_folder, practice_folder, preferences_folder, recordings_folder

__all__ = ["log_folder", "practice_folder", "preferences_folder", "recordings_folder"]
