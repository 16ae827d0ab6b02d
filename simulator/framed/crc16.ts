export type Crc16Name = 'x25' | 'ccitt-false' | 'kermit';

const POLYNOMIAL = 0x1021;
const REFLECTED_POLYNOMIAL = 0x8408;

/** What eight shifts make of each low byte. Dozens of boards at megabaud rates outrun the bitwise form. */
const SHIFTED = Uint16Array.from({ length: 256 }, (_, register) => {
  for (let bit = 0; bit < 8; bit++) register = (register >> 1) ^ (register & 1 ? REFLECTED_POLYNOMIAL : 0);
  return register;
});

function lowBitFirst(data: Uint8Array, initial: number): number {
  return data.reduce((register, byte) => (register >> 8) ^ SHIFTED[(register ^ byte) & 0xff]!, initial);
}

function highBitFirst(data: Uint8Array, initial: number): number {
  let register = initial;
  for (const byte of data) {
    register ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) register = ((register << 1) ^ (register & 0x8000 ? POLYNOMIAL : 0)) & 0xffff;
  }
  return register;
}

export function x25(data: Uint8Array): number {
  return lowBitFirst(data, 0xffff) ^ 0xffff;
}

export const CRC16: Record<Crc16Name, (data: Uint8Array) => number> = {
  x25,
  'ccitt-false': (data) => highBitFirst(data, 0xffff),
  kermit: (data) => lowBitFirst(data, 0),
};
