export const COMMAND = { noop: 0x00, reset: 0x01, get: 0x02, set: 0x03, valueIs: 0x06 } as const;

export const PROPERTY = {
  lastStatus: 0x00,
  protocolVersion: 0x01,
  firmwareVersion: 0x02,
  factoryAddress: 0x08,
  phyEnabled: 0x20,
  channel: 0x21,
  longAddress: 0x34,
  shortAddress: 0x35,
  panId: 0x36,
  rawStreamEnabled: 0x37,
  promiscuousMode: 0x38,
  rawStream: 0x71,
} as const;

export const STATUS = {
  ok: 0x00,
  invalidArgument: 0x03,
  invalidState: 0x04,
  invalidCommand: 0x05,
  parseError: 0x09,
  noSuchProperty: 0x0d,
  noAck: 0x11,
  channelBusy: 0x12,
  powerOnReset: 0x70,
  softwareReset: 0x72,
} as const;

const HEADER = 0x80;
const TID_MASK = 0x0f;

export interface SpinelRequest {
  tid: number;
  command: number;
  /** Undefined if the frame ends after the command. */
  property: number | undefined;
  value: Buffer;
}

/** A number packed seven bits at a time, and what follows it. */
function unpack(bytes: Buffer): [number: number | undefined, rest: Buffer] {
  const last = bytes.findIndex((byte) => byte < 0x80);
  if (last < 0) return [undefined, Buffer.alloc(0)];
  return [
    bytes.subarray(0, last + 1).reduceRight((sum, byte) => sum * 0x80 + (byte & 0x7f), 0),
    bytes.subarray(last + 1),
  ];
}

/** Undefined for what is not a Spinel frame to interface 0. */
export function parseRequest(body: Buffer): SpinelRequest | undefined {
  const [command, afterCommand] = unpack(body.subarray(1));
  if ((body[0]! & ~TID_MASK) !== HEADER || command === undefined) return undefined;
  const [property, value] = unpack(afterCommand);
  return { tid: body[0]! & TID_MASK, command, property, value };
}

/** Every property that this radio reports is below 80, and so packs into one byte. */
export function valueIs(tid: number, property: number, value: Iterable<number>): Buffer {
  return Buffer.from([HEADER | tid, COMMAND.valueIs, property, ...value]);
}

export function withLength(bytes: Uint8Array | number[]): number[] {
  return [bytes.length & 0xff, bytes.length >> 8, ...bytes];
}
