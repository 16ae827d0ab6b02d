import { bytesOf16 } from '../framed/byte-order.js';
import { x25 } from '../framed/crc16.js';

export const KEY_BYTES = 8;
export const MARKER_BYTES = 16;
const MAGIC = Buffer.from([0x5a, 0x5a, 0xa5, 0xa5]);
const MAGIC_OFFSET = 10;
const CRC_OFFSET = 14;

/** The last 16 bytes of an L01x's flash, when they switch library protection on: key, pages, magic and CRC. */
export interface SdkMarker {
  key: Buffer;
  firstPage: number;
  lastPage: number;
}

export function encodeMarker({ key, firstPage, lastPage }: SdkMarker): Buffer {
  const fields = Buffer.from([...key, firstPage, lastPage, ...MAGIC]);
  return Buffer.from([...fields, ...bytesOf16(x25(fields), 'little')]);
}

export function decodeMarker(bytes: Buffer): SdkMarker | undefined {
  if (!bytes.subarray(MAGIC_OFFSET, CRC_OFFSET).equals(MAGIC)) return undefined;
  if (x25(bytes.subarray(0, CRC_OFFSET)) !== bytes.readUInt16LE(CRC_OFFSET)) return undefined;
  return { key: bytes.subarray(0, KEY_BYTES), firstPage: bytes[KEY_BYTES]!, lastPage: bytes[KEY_BYTES + 1]! };
}
