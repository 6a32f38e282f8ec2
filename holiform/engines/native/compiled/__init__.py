"""The small language that kernels are written in: cached entry points, structs and SIMD lanes."""

from holiform.engines.native.compiled import interfaces

interfaces.check()
