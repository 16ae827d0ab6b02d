import type { Part } from '../../core/parts/part.js';
import { isDie, isFamily, isFt32 } from './die.js';

/** Typical times in milliseconds. */
export interface FlashTiming {
  programByte: number;
  erasePage(bytes: number): number;
  eraseBanks(bytes: number): number;
  changeOptions: number;
}

const KIB = 1024;

function uniform(programByte: number, erase: number): FlashTiming {
  return { programByte, erasePage: () => erase, eraseBanks: () => erase, changeOptions: erase + 2 };
}

/** F2, F4 and F7 work a byte at a time until the host declares a supply that allows words. */
function sectored(wordWide: boolean): FlashTiming {
  const [small, medium, large] = wordWide ? [250, 550, 1000] : [400, 1200, 2000];
  const inProportion = (bytes: number): number => (large * bytes) / (128 * KIB);
  return {
    programByte: wordWide ? 0.004 : 0.016,
    erasePage: (bytes) => (bytes <= 32 * KIB ? small : Math.max(medium, inProportion(bytes))),
    eraseBanks: inProportion,
    changeOptions: small,
  };
}

export function timingOf(part: Part, wordWide: boolean): FlashTiming {
  if (isFamily(part, 'F0') || isFt32(part)) return uniform(0.0535 / 2, 30);
  if (isFamily(part, 'F1', 'F3')) return uniform(0.0525 / 2, 30);
  if (isFamily(part, 'F2', 'F4', 'F7')) return sectored(wordWide);
  if (isFamily(part, 'C0', 'G0', 'U0')) return uniform(0.085 / 8, 22);
  if (isFamily(part, 'L0', 'L1')) {
    // A half-page is programmed in the time that a page is erased, and there is no faster way to erase them all.
    const page = isFamily(part, 'L0') ? 128 : 256;
    return { ...uniform(3.2 / (page / 2), 3.2), eraseBanks: (bytes) => (3.2 * bytes) / page };
  }
  if (isDie(part, 0x450, 0x483)) {
    return { ...uniform(0.1 / 32, 100), erasePage: () => 1100, eraseBanks: (bytes) => (6500 * bytes) / (KIB * KIB) };
  }
  if (isFamily(part, 'C5', 'H5', 'H7', 'U3', 'U5', 'WBA')) return { ...uniform(0.118 / 16, 2), eraseBanks: () => 200 };
  return uniform(0.0817 / 8, 22);
}
