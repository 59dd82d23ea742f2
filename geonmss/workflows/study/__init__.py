"""The paper's simulation study."""

PARTS = ("clusters", "small", "meuse", "table2")
