import { unsealed, withHdlcCrc } from './checksums.js';

const FLAG = 0x7e;
const ESCAPE = 0x7d;
const ESCAPE_MASK = 0x20;
const ESCAPED = [FLAG, ESCAPE, 0x11, 0x13, 0xf8];
const LONGEST_FRAME = 1300;

export function hdlcFrame(body: Uint8Array): Buffer {
  const escaped = [...withHdlcCrc(body)].flatMap((byte) =>
    ESCAPED.includes(byte) ? [ESCAPE, byte ^ ESCAPE_MASK] : [byte],
  );
  return Buffer.from([FLAG, ...escaped, FLAG]);
}

/** Finds HDLC-lite frames in a stream. Those that are too long or fail their check are dropped in silence. */
export class HdlcReader {
  private bytes: number[] = [];
  private escaping = false;

  /** Returns the bodies of the frames that these bytes complete. */
  push(chunk: Uint8Array): Buffer[] {
    const bodies: Buffer[] = [];
    for (const byte of chunk) {
      if (byte === FLAG) {
        const body = unsealed(Buffer.from(this.bytes.splice(0)), withHdlcCrc);
        if (body?.length) bodies.push(body);
      } else if (byte !== ESCAPE && this.bytes.length < LONGEST_FRAME) {
        this.bytes.push(this.escaping ? byte ^ ESCAPE_MASK : byte);
      }
      this.escaping = byte === ESCAPE;
    }
    return bodies;
  }
}
