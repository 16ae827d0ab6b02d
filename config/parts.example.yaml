# yaml-language-server: $schema=schemas/parts.json
# Saved as parts.yaml beside the station file or the recipe, or in config/, this is found by itself.
# `gangflash parts --show STM32F103CB` prints every field of a known part.
parts:
  # A clone that differs in name only.
  - { name: APM32F103CB, base: STM32F103CB }

  # A clone with the ID of one STM32 and pages of its own.
  - name: GD32E503RE
    base: STM32F103RE
    chipIds: [0x444]
    flash: [{ address: 0x08000000, pages: 64x8K }]
    writeProtection: null # null takes an inherited field away

  # A part from nothing. Check each figure against your chip's manual.
  - name: PY32F003x6
    protocol: stm32
    family: PY32F0
    chipIds: [0x440, 0x448]
    flash: [{ address: 0x08000000, pages: 256x128B }]
    writeUnit: 128
    maxTransfer: 128
