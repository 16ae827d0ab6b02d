import { makeFip, makeStm32Image, type Mp1Board } from '../../../simulator/mp1/index.js';

export const layoutOf = (...rows: string[]) =>
  Buffer.from(rows.map((row) => `${row.replaceAll(' ', '\t')}\n`).join(''));

export const LAYOUT = layoutOf(
  '- 0x01 fsbl-boot Binary none 0x0 tf-a.stm32',
  'P 0x10 rootfs FileSystem mmc0 0x84400 rootfs.ext4',
  'P 0x04 fsbl1 Binary mmc0 0x4400 tf-a.stm32',
  'PED 0x05 env ENV mmc0 0x44400 none',
);
export const DATA = Buffer.from(Array.from({ length: 5001 }, (_, i) => i % 251));

/** What a host sends in the board's present phase. */
export function imageFor({ chip, phase, variants }: Mp1Board) {
  if (phase === 0) return makeStm32Image(LAYOUT, 1);
  if (phase === 1) return makeStm32Image(DATA, chip === 'MP15' ? 1 : 2);
  if (phase === 3) return variants.ssbl === 'fip' ? makeFip(DATA) : makeStm32Image(DATA, 1);
  return DATA;
}

export function otpRequest(word: number, value: number, status: number) {
  const structure = Buffer.alloc(776);
  structure.writeUInt32LE(2);
  structure.writeUInt32LE(value, 8 + word * 8);
  structure.writeUInt32LE(status, 12 + word * 8);
  return structure;
}
