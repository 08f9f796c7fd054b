"""The five papers behind the methods, reproduced: python -m benchmarks.papers"""
