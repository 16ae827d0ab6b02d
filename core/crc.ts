import CRC32 from 'crc-32';

export function zlibCrc32(bytes: Uint8Array, previous = 0): number {
  return CRC32.buf(bytes, previous) >>> 0;
}

export const STM32_POLYNOMIAL = 0x04c11db7;
export const STM32_INITIAL = 0xffffffff;

const STM32_TABLE = Uint32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte << 24;
  for (let bit = 0; bit < 8; bit++) crc = crc < 0 ? (crc << 1) ^ STM32_POLYNOMIAL : crc << 1;
  return crc;
});

/** What the STM32's CRC unit gives by default: little-endian words, each fed from its top bit. */
export function stm32Crc32(words: Uint8Array): number {
  let crc = STM32_INITIAL;
  for (let i = 0; i < words.length; i++) crc = (crc << 8) ^ STM32_TABLE[(crc >>> 24) ^ words[i ^ 3]!]!;
  return crc >>> 0;
}

const X25_TABLE = Uint16Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ 0x8408 : crc >>> 1;
  return crc;
});

/** CRC-16/X-25, as CW32, HC32 and CIU32 use it. */
export function x25Crc16(bytes: ArrayLike<number>): number {
  let crc = 0xffff;
  for (let i = 0; i < bytes.length; i++) crc = (crc >>> 8) ^ X25_TABLE[(crc ^ bytes[i]!) & 0xff]!;
  return crc ^ 0xffff;
}
