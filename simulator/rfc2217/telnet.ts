export const IAC = 0xff;
export const VERBS = { will: 0xfb, wont: 0xfc, do: 0xfd, dont: 0xfe } as const;
const SUBNEGOTIATION_BEGIN = 0xfa;
const SUBNEGOTIATION_END = 0xf0;
/** No option that is served comes near this. */
const LONGEST_SUBNEGOTIATION = 256;

export interface TelnetListener {
  data(bytes: Buffer): void;
  negotiate(verb: number, option: number): void;
  /** The option's number, then its parameters. */
  subnegotiate(bytes: Buffer): void;
}

export function escaped(bytes: Iterable<number>): Buffer {
  return Buffer.from([...bytes].flatMap((byte) => (byte === IAC ? [IAC, IAC] : byte)));
}

export function subnegotiation(bytes: number[]): Buffer {
  return Buffer.from([IAC, SUBNEGOTIATION_BEGIN, ...escaped(bytes), IAC, SUBNEGOTIATION_END]);
}

/** Splits a Telnet stream into data and commands, keeping their order, however the stream is cut. */
export class TelnetParser {
  private afterIac = false;
  private verb: number | undefined;
  private data: number[] = [];
  private parameters: number[] | undefined;

  constructor(private readonly listener: TelnetListener) {}

  push(chunk: Buffer): void {
    for (const byte of chunk) this.take(byte);
    this.flush();
  }

  private take(byte: number): void {
    if (this.verb !== undefined) {
      this.listener.negotiate(this.verb, byte);
      this.verb = undefined;
    } else if (this.afterIac) {
      this.afterIac = false;
      if (byte === IAC) this.keep(byte);
      else this.command(byte);
    } else if (byte === IAC) {
      this.afterIac = true;
    } else {
      this.keep(byte);
    }
  }

  private keep(byte: number): void {
    if (!this.parameters) this.data.push(byte);
    else if (this.parameters.length < LONGEST_SUBNEGOTIATION) this.parameters.push(byte);
  }

  private command(code: number): void {
    this.flush();
    if (code === SUBNEGOTIATION_END && this.parameters) this.listener.subnegotiate(Buffer.from(this.parameters));
    this.parameters = code === SUBNEGOTIATION_BEGIN ? [] : undefined;
    if (code >= VERBS.will) this.verb = code;
  }

  private flush(): void {
    if (this.data.length > 0) this.listener.data(Buffer.from(this.data.splice(0)));
  }
}
