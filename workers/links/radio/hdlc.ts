import { x25Crc16 } from '../../../core/crc.js';

const FLAG = 0x7e;
const ESCAPE = 0x7d;
const FLIP = 0x20;
const RESERVED = new Set([FLAG, ESCAPE, 0x11, 0x13, 0xf8]);
/** Far more than any Spinel frame. It bounds what a port that is no dongle can make us hold. */
const LONGEST = 2048;

export function hdlcFrame(body: Uint8Array): Buffer {
  const crc = x25Crc16(body);
  const escaped = [...body, crc & 0xff, crc >>> 8].flatMap((byte) =>
    RESERVED.has(byte) ? [ESCAPE, byte ^ FLIP] : byte,
  );
  return Buffer.from([FLAG, ...escaped, FLAG]);
}

/** Cuts a byte stream into frame bodies. Damaged frames, and text such as a boot banner, are dropped. */
export class HdlcDecoder {
  private frame: number[] = [];
  private escaped = false;

  push(bytes: Uint8Array): Buffer[] {
    const bodies: Buffer[] = [];
    for (const byte of bytes) {
      if (byte === FLAG) {
        const frame = Buffer.from(this.frame.splice(0));
        const body = frame.subarray(0, -2);
        if (body.length > 0 && frame.readUInt16LE(body.length) === x25Crc16(body)) bodies.push(body);
      } else if (byte !== ESCAPE && this.frame.length < LONGEST) {
        this.frame.push(this.escaped ? byte ^ FLIP : byte);
      }
      this.escaped = byte === ESCAPE;
    }
    return bodies;
  }
}
