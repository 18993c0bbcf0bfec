"""Pedigree drawings in the standard notation (Bennett and others 2022): a layout, its shapes, and two renderers."""
