export const IAC = 0xff;
export const [SE, SB, WILL, WONT, DO, DONT] = [0xf0, 0xfa, 0xfb, 0xfc, 0xfd, 0xfe] as const;

const LONGEST_SUBNEGOTIATION = 256;

export function escapeIac(bytes: Uint8Array): Uint8Array {
  return bytes.includes(IAC)
    ? Uint8Array.from([...bytes].flatMap((byte) => (byte === IAC ? [IAC, IAC] : byte)))
    : bytes;
}

export interface TelnetEvents {
  onOption(verb: number, option: number): void;
  onSubnegotiation(bytes: number[]): void;
}

/** Takes the commands out of a Telnet stream, wherever its chunks happen to end. */
export class TelnetDecoder {
  private afterIac = false;
  private verb: number | undefined;
  private subnegotiation: number[] | undefined;

  constructor(private readonly events: TelnetEvents) {}

  /** Returns the data bytes. */
  decode(chunk: Uint8Array): Uint8Array {
    const data: number[] = [];
    for (const byte of chunk) {
      if (this.verb !== undefined) {
        this.events.onOption(this.verb, byte);
        this.verb = undefined;
      } else if (this.afterIac !== (byte === IAC)) {
        this.afterIac = byte === IAC;
        if (!this.afterIac) this.command(byte);
      } else {
        this.afterIac = false;
        if (!this.subnegotiation) data.push(byte);
        else if (this.subnegotiation.length < LONGEST_SUBNEGOTIATION) this.subnegotiation.push(byte);
      }
    }
    return Uint8Array.from(data);
  }

  private command(byte: number): void {
    if (byte >= WILL) this.verb = byte;
    if (byte === SE && this.subnegotiation) this.events.onSubnegotiation(this.subnegotiation);
    if (byte === SB || byte === SE) this.subnegotiation = byte === SB ? [] : undefined;
  }
}
