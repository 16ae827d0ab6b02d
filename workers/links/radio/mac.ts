/** IEEE 802.15.4 data frames. Addresses are given here in printed order, and go on the air reversed. */

/** Asks for a MAC ACK; one PAN ID; two long addresses. */
const UNICAST = Buffer.of(0x61, 0xcc);
/** No MAC ACK; a short destination; the source has a PAN ID of its own. */
const BROADCAST = Buffer.of(0x01, 0xc8);
const EVERY_PAN_AND_NODE = Buffer.of(0xff, 0xff, 0xff, 0xff);
const UNICAST_HEADER = 21;
const FCS = 2;

export interface Broadcast {
  sequence: number;
  panId: number;
  source: Buffer;
  payload: Buffer;
}

export interface Unicast extends Broadcast {
  destination: Buffer;
}

export function uint16(value: number): Buffer {
  return Buffer.of(value & 0xff, value >>> 8);
}

function reversed(address: Buffer): Buffer {
  return Buffer.from(address).reverse();
}

/** Unlike the CRC on the serial line, this one starts at 0 and is not inverted. */
function withFcs(...fields: Buffer[]): Buffer {
  const frame = Buffer.concat(fields);
  let crc = 0;
  for (const byte of frame) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ 0x8408 : crc >>> 1;
  }
  return Buffer.concat([frame, uint16(crc)]);
}

export function unicastFrame({ sequence, panId, destination, source, payload }: Unicast): Buffer {
  return withFcs(UNICAST, Buffer.of(sequence), uint16(panId), reversed(destination), reversed(source), payload);
}

export function broadcastFrame({ sequence, panId, source, payload }: Broadcast): Buffer {
  return withFcs(BROADCAST, Buffer.of(sequence), EVERY_PAN_AND_NODE, uint16(panId), reversed(source), payload);
}

/** The FCS is not checked: the radio has done that, and may have put something else in its place. */
export function parseUnicast(frame: Buffer): Unicast | undefined {
  if (frame.length < UNICAST_HEADER + FCS || !frame.subarray(0, 2).equals(UNICAST)) return undefined;
  return {
    sequence: frame[2]!,
    panId: frame.readUInt16LE(3),
    destination: reversed(frame.subarray(5, 13)),
    source: reversed(frame.subarray(13, UNICAST_HEADER)),
    payload: frame.subarray(UNICAST_HEADER, -FCS),
  };
}
