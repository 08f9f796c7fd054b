"""The pages of a case, a comparison and a study, and every figure that goes into a file.

A page is composed as the blocks of `model`, with figures from `drawing`. `render` turns it into a
web page, or has Typst set it as PDF, SVG or PNG.
"""
