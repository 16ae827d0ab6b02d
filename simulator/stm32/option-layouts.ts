import type { Part } from '../../core/parts/part.js';
import { isDie, isFamily, isFt32 } from './die.js';
import { pageAreas, sectorBits, type WriteProtectionScheme } from './write-protection.js';

/** Offsets from here on lie past every block that a ROM shows, and keep settings whose real place is not modelled. */
export const HIDDEN = 0x1c0;
export const STORAGE_BYTES = 0x200;

/** Offsets count from the base of the block, and bit numbers from its first bit. */
export interface OptionLayout {
  /** Each value of this many bytes is followed by its complement. 0 where the ROM shows registers instead. */
  valueBytes: 0 | 1 | 2 | 4;
  /** Factory values by offset: as wide as `valueBytes`, or words. */
  factory: Record<number, number>;
  /** The factory value of every other byte. */
  fill: number;
  /** Offsets whose values load as shipped when their complement is wrong. The others load as all ones. */
  safeAsShipped?: number[];
  /** Offsets of words that the next word repeats. */
  repeated?: number[];
  rdp: { offset: number; open: number; closed: number; permanent: number[] };
  writeProtection: WriteProtectionScheme;
  /** Readout Unprotect erases the option bytes too. */
  unprotectRestoresFactory?: boolean;
  boot?: {
    /** While this bit has this value, `nBoot0` stands in for the pin. */
    pinOverride?: { bit: number; value: 0 | 1; nBoot0: number };
    /** Cleared, BOOT0 selects RAM instead of the bootloader. */
    nBoot1: number;
  };
}

const RDP = { offset: 0, open: 0xaa, closed: 0xbb, permanent: [0xcc] };
const NO_AREA = 0xff00ffff;

function f0f1f3(part: Part): OptionLayout {
  const isF1 = isFamily(part, 'F1');
  // Sectors are 4 KiB, which is four small pages or two large ones.
  const sector = { bytes: 4096, lastCoversRest: true };
  // BOOT_SEL and nBOOT0 exist on the F04x and F09x.
  const pinOverride = isDie(part, 0x442, 0x445) ? ({ bit: 23, value: 0, nBoot0: 19 } as const) : undefined;
  return {
    valueBytes: 1,
    factory: { 0: isF1 ? 0xa5 : 0xaa },
    fill: 0xff,
    rdp: isF1 ? { offset: 0, open: 0xa5, closed: 0x00, permanent: [] } : RDP,
    writeProtection: { ...sectorBits([8, 10, 12, 14], 0), sector },
    unprotectRestoresFactory: true,
    boot: isF1 ? undefined : { nBoot1: 20, pinOverride },
  };
}

function f2f4f7(part: Part): OptionLayout {
  const sectors = isDie(part, 0x463) ? 15 : isDie(part, 0x449, 0x452) ? 8 : 12;
  return {
    valueBytes: 2,
    factory: isFamily(part, 'F7')
      ? { 0: 0xaaff, 0x10: 0x0080, 0x18: 0x0040 }
      : { 0: 0xaaef, 8: isDie(part, 0x463) ? 0x7fff : 0x3fff },
    fill: 0xff,
    repeated: [0, 8, 0x10, 0x18],
    rdp: { ...RDP, offset: 1, closed: 0x55 },
    writeProtection: sectorBits([8, 9], 0, sectors),
  };
}

function l0l1(part: Part): OptionLayout {
  const isL0 = isFamily(part, 'L0');
  const halfWords = isL0 ? [8, 12, 16] : [8, 12, 16, 20, 24, 28];
  const bytes = halfWords.flatMap((offset) => [offset, offset + 1]);
  return {
    valueBytes: 2,
    factory: { 0: 0x00aa, 4: isL0 ? 0x8070 : 0x00f8 },
    fill: 0x00,
    rdp: RDP,
    writeProtection: { ...sectorBits(bytes, 1), sector: { bytes: 4096, lastCoversRest: false } },
    boot: isL0 ? { nBoot1: 47 } : undefined,
  };
}

/** The first option word and the boot bits in it, for the families descended from the L4. */
function userWord(part: Part, nBootSel: boolean): { word: number; boot: OptionLayout['boot'] } {
  if (isFamily(part, 'C0', 'G0', 'U0')) {
    const pinOverride = { bit: 24, value: 1, nBoot0: 26 } as const;
    return { word: nBootSel ? 0xfffffeaa : 0xfefffeaa, boot: { nBoot1: 25, pinOverride } };
  }
  const word = { WB: 0x3dfff1aa, WL: 0x3ffff0aa }[part.family] ?? 0xffeff8aa;
  return { word, boot: { nBoot1: 23, pinOverride: { bit: 26, value: 0, nBoot0: 27 } } };
}

function doubleWords(part: Part, nBootSel: boolean): OptionLayout {
  const { word, boot } = userWord(part, nBootSel);
  const noArea = isFamily(part, 'C0', 'G0') ? 0x000000ff : NO_AREA;
  // The readout-protected code areas end before they start, and nothing is secured or locked.
  const unused = { 0x10: 0, 0x30: 0, 0x70: 0 };
  return {
    valueBytes: 4,
    factory: { 0: word, 0x18: noArea, 0x20: noArea, ...unused },
    fill: 0xff,
    safeAsShipped: [0x18, 0x20],
    rdp: RDP,
    writeProtection: pageAreas(0x18, 0x20),
    boot,
  };
}

function areaRegisters(word: number, areaA: number, boot?: OptionLayout['boot']): OptionLayout {
  return {
    valueBytes: 0,
    factory: { 0: word, [areaA]: NO_AREA, [areaA + 4]: NO_AREA },
    fill: 0x00,
    rdp: RDP,
    writeProtection: pageAreas(areaA, areaA + 4),
    boot,
  };
}

function h7(part: Part): OptionLayout {
  const grouped = isDie(part, 0x480);
  const open = grouped ? 0xffffffff : 0xff;
  const secondBank = 0x100;
  const bits = grouped ? [0x1c, 0x1d, 0x1e, 0x1f] : [0x1c];
  const scheme = sectorBits([...bits, ...bits.map((offset) => offset + secondBank)], 0);
  return {
    valueBytes: 0,
    factory: { 0: 0x179eaaf0, 0x0c: 0xff, 0x14: 0xff, 0x1c: open, 0x24: 0x1ff00800, [0x1c + secondBank]: open },
    fill: 0x00,
    // Each register is there twice: its current value, then the value to program.
    repeated: [0, 0x0c, 0x14, 0x1c, 0x24, 0x1c + secondBank],
    rdp: { ...RDP, offset: 1 },
    writeProtection: grouped ? { ...scheme, sector: { pages: 4 } } : scheme,
  };
}

/** A block of which only the protection level, or product state, is modelled. */
function levelOnly(rdp: OptionLayout['rdp']): OptionLayout {
  const bytes = Array.from({ length: 32 }, (_, i) => HIDDEN + 4 + i);
  return { valueBytes: 0, factory: {}, fill: 0x00, rdp, writeProtection: sectorBits(bytes, 1) };
}

export function optionLayoutOf(part: Part, nBootSel: boolean): OptionLayout {
  if (isFamily(part, 'F0', 'F1', 'F3') || isFt32(part)) return f0f1f3(part);
  if (isFamily(part, 'F2', 'F4', 'F7')) return f2f4f7(part);
  if (isFamily(part, 'L0', 'L1')) return l0l1(part);
  if (isFamily(part, 'C0', 'G0', 'G4', 'L4', 'WB', 'WL')) return doubleWords(part, nBootSel);
  if (isFamily(part, 'L5')) return areaRegisters(0x7feff8aa, 0x18);
  if (isFamily(part, 'U3', 'U5', 'WBA')) return areaRegisters(0x1feff8aa, 0x18);
  if (isFamily(part, 'U0')) {
    const { word, boot } = userWord(part, nBootSel);
    return areaRegisters(word, 0x0c, boot);
  }
  if (isDie(part, 0x485)) return levelOnly({ offset: HIDDEN, open: 0x39, closed: 0x17, permanent: [0x5c] });
  if (isFamily(part, 'H7')) return h7(part);
  if (isFamily(part, 'H5')) return levelOnly({ offset: 1, open: 0xed, closed: 0x17, permanent: [0x5c] });
  if (isFamily(part, 'C5')) return levelOnly({ offset: 1, open: 0xed, closed: 0x17, permanent: [0x72, 0xd1] });
  return levelOnly(RDP);
}
