import { InputError } from '../../core/errors.js';
import { unsealed, withFcs } from './checksums.js';

export const LONGEST_FRAME = 127;
export const BROADCAST_PAN = 0xffff;

const UNICAST = 0xcc61;
const BROADCAST = 0xc801;
const MAC_ACK = 0x0002;
const UNICAST_HEADER = 21;
const BROADCAST_HEADER = 17;
const BROADCAST_ADDRESS = 0xffff;

/** EUI-64s are upper-case hex in printed order, the reverse of that on the air. */
export interface MacFrame {
  sequence: number;
  panId: number;
  /** Undefined in a broadcast. */
  destination: string | undefined;
  source: string;
  payload: Buffer;
}

export function parseEui64(text: string): string {
  const digits = text.replaceAll(/[:-]/g, '').toUpperCase();
  if (/^[\dA-F]{16}$/.test(digits)) return digits;
  throw new InputError('invalid-request', `"${text}" is not an EUI-64.`, 'Give 16 hex digits.');
}

function euiAt(frame: Buffer, offset: number): string {
  return frame.readBigUInt64LE(offset).toString(16).toUpperCase().padStart(16, '0');
}

/** Undefined for a wrong FCS, and for any frame but the two kinds of AN3262. */
export function parseMacFrame(onAir: Buffer): MacFrame | undefined {
  const frame = onAir.length <= LONGEST_FRAME ? unsealed(onAir, withFcs) : undefined;
  if (!frame || frame.length < BROADCAST_HEADER) return undefined;
  const [control, sequence, panId] = [frame.readUInt16LE(), frame[2]!, frame.readUInt16LE(3)];
  if (control === UNICAST && frame.length >= UNICAST_HEADER) {
    const [destination, source] = [euiAt(frame, 5), euiAt(frame, 13)];
    return { sequence, panId, destination, source, payload: frame.subarray(UNICAST_HEADER) };
  }
  if (control !== BROADCAST || frame.readUInt16LE(5) !== BROADCAST_ADDRESS) return undefined;
  return {
    sequence,
    panId,
    destination: undefined,
    source: euiAt(frame, 9),
    payload: frame.subarray(BROADCAST_HEADER),
  };
}

export function unicastFrame(frame: MacFrame & { destination: string }): Buffer {
  const header = Buffer.alloc(UNICAST_HEADER);
  header.writeUInt16LE(UNICAST);
  header[2] = frame.sequence;
  header.writeUInt16LE(frame.panId, 3);
  header.writeBigUInt64LE(BigInt(`0x${frame.destination}`), 5);
  header.writeBigUInt64LE(BigInt(`0x${frame.source}`), 13);
  return withFcs(Buffer.concat([header, frame.payload]));
}

export function macAckFrame(sequence: number): Buffer {
  return withFcs(Buffer.from([MAC_ACK, 0x00, sequence]));
}

/** At 250 kbit/s, with the preamble, a mean back-off and the MAC ACK. */
export function airMs(frameBytes: number): number {
  return (frameBytes + 6) * 0.032 + 1.7;
}
