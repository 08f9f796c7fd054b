"""The stages wired together: chunks in, readings out. No thread, clock or socket.

After an edit, the pipeline puts out a `Revision` of past concentrations, so no EEG is computed
again. A replay seeks back by restoring a copy of the pipeline.
"""
