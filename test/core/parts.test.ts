import { describe, expect, it } from 'vitest';
import { findPart, searchPartNames } from '../../core/parts/catalogue.js';
import { definePart, parsePartsFile, resolvePart } from '../../core/parts/definition.js';
import { flashSize, pagesOf, rangesOf } from '../../core/parts/geometry.js';
import { withHexAddresses } from '../../core/recipes/recipe.js';

describe('names', () => {
  it.each([
    ['stm32f103cbt6', 'STM32F103CB'],
    [' STM32F103C8T6TR ', 'STM32F103C8'],
    ['STM32F103CBTx', 'STM32F103CB'],
    ['STM32L151C8T6', 'STM32L151C8'],
    ['STM32L151C8T6A', 'STM32L151C8-A'],
    ['stm32l151vd-x', 'STM32L151VD-X'],
    ['STM32WBA55CGU6', 'STM32WBA55CG'],
    ['FT32F072RBT7', 'FT32F072xB'],
    ['cw32f030c8t6', 'CW32F030x8'],
    ['CW32L010', 'CW32L010x8'],
    ['HC32L126KATA', 'HC32L12x'],
    ['CIU32L051x8', 'CIU32L051x8'],
  ])('%s is %s', (typed, name) => expect(findPart(typed).name).toBe(name));

  it('suggests near names, and never guesses a flash size', () => {
    expect(() => findPart('STM32F130CB')).toThrow(/Near names: .*STM32F1\d\dCB/);
    expect(() => findPart('STM32F103')).toThrow(/Unknown part/);
    expect(() => findPart('CW32F030')).toThrow(/CW32F030x6, CW32F030x8/);
    expect(searchPartNames('f103c')).toContain('STM32F103C8');
  });
});

describe('geometry', () => {
  it('truncates the layout of the die for a smaller part', () => {
    expect(pagesOf(findPart('STM32F401CB').flash).map(({ length }) => length / 1024)).toEqual([16, 16, 16, 16, 64]);
  });

  it('keeps the hole before bank 2 of a 1 MiB H7', () => {
    expect(rangesOf(findPart('STM32H743ZG').flash)).toEqual(
      [0x08000000, 0x08100000].map((address) => ({ address, length: 0x80000 })),
    );
  });

  it('numbers the second bank of a dual-bank 1 MiB F42x from 12', () => {
    expect(pagesOf(findPart('STM32F429ZG').otherFlash.flash)[8]).toMatchObject({ address: 0x08080000, number: 12 });
  });
});

describe("users' parts", () => {
  it('override only the fields that they name', () => {
    const clone = definePart({ base: 'STM32L053R8', name: 'CLONE', maxTransfer: 64 });
    expect(clone).toEqual({ ...findPart('STM32L053R8'), name: 'CLONE', maxTransfer: 64 });
  });

  it('build on each other, drop a field with null, and come before the built-in ones', () => {
    const parts = parsePartsFile(
      {
        parts: [
          { base: 'STM32F103CB', name: 'GD32F103CB', uid: null },
          { base: 'GD32F103CB', name: 'STM32F103CB', flash: [{ address: '0x08000000', pages: '8x2K' }] },
        ],
      },
      'parts.yaml',
    );
    expect(findPart('gd32f103cbt6', parts).uid).toEqual([]);
    expect(flashSize(findPart('STM32F103CB', parts))).toBe(16384);
  });

  it('read back from their stored form unchanged', () => {
    for (const name of ['STM32G474RE', 'STM32F407VG', 'CW32L010x8'])
      expect(resolvePart(withHexAddresses(findPart(name)))).toEqual(findPart(name));
  });

  it('are refused with the field that is wrong', () => {
    expect(() => definePart({ name: 'X', protocol: 'stm32', family: 'X', chipIds: [] })).toThrow(/flash: is required/);
    expect(() => definePart({ base: 'STM32F103CB', flash: [{ address: 0, pages: '64' }] })).toThrow(/flash\[0\].pages/);
    expect(() => definePart({ base: 'STM32F103CB', pageSize: 2 })).toThrow(/pageSize: unknown key/);
  });
});
