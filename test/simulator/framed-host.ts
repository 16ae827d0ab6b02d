import type { BoardOptions } from '../../simulator/index.js';
import { attach, bytes, text } from './host.js';

/** CRC-16/X-25 as polynomial division, bit by bit. */
export function crcOf(hex: string) {
  let register = 0xffff;
  for (const byte of bytes(hex)) {
    for (let bit = 0; bit < 8; bit++) register = (register >> 1) ^ ((register ^ (byte >> bit)) & 1 ? 0x8408 : 0);
  }
  return register ^ 0xffff;
}

export const be = (value: number, length: number) => text(bytes(value.toString(16).padStart(length * 2, '0')));
export const le = (value: number, length: number) => text(bytes(be(value, length)).reverse());

export const QUERY = '65 01 10 65 F3';
export const CW32_IDENTITY = '65 09 00 18 00 08 00 01 01 06 00 BA 2B';

export function ispFrame(body: string) {
  const head = `65 ${be(bytes(body).length, 1)} ${body}`;
  return `${head} ${le(crcOf(head), 2)}`;
}

/** A host of a CW32 or HC32. `ask` takes a frame's body and returns that of the answer. */
export function ispHost(part: string, options: Partial<BoardOptions> = {}) {
  const host = attach(part, options);
  const ask = (body: string, baud?: number) => text(bytes(host.send(ispFrame(body), baud)).subarray(2, -2));
  return { ...host, ask };
}

/** A connected host of a CIU32. `ask` returns the status and the data. */
export function ciu32Host(options: Partial<BoardOptions> = {}) {
  const host = attach('CIU32L051x8', options);
  host.send('7F');
  const ask = (opcode: string, data = '', baud?: number) => {
    const frame = `85 ${opcode} ${be(bytes(data).length, 2)} ${data} ${data && be(crcOf(data), 2)}`;
    const answer = bytes(host.send(frame, baud));
    return text(Buffer.concat([answer.subarray(1, 2), answer.subarray(4, -2)]));
  };
  return { ...host, ask };
}
