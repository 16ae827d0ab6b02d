import { closeSync, constants, openSync, writeSync } from 'node:fs';
import { constants as os } from 'node:os';
import { readMessages } from './system-calls.js';

/** A piece of the calling process's memory. */
export interface Span {
  address: bigint;
  length: number;
}

export interface IoctlCall {
  command: number;
  argument: bigint;
  /** The caller's memory that was asked for, joined; empty at first. */
  input: Buffer;
  /** How much of it may be written. */
  outputLength: number;
}

/** With `reads` and `writes`, the kernel makes the same call again with access to those spans. */
export type IoctlOutcome = { reads: Span[]; writes: Span[] } | { result: number; output?: Buffer } | { errno: number };

export interface CharacterDevice {
  read(length: number): Buffer;
  write(bytes: Buffer): void;
  ioctl(call: IoctlCall): IoctlOutcome;
}

const OPCODE = { open: 14, read: 15, write: 16, release: 18, flush: 25, interrupt: 36, ioctl: 39, init: 4096 };
const PROTOCOL = [7, 31];
const UNRESTRICTED_IOCTL = 1;
const IOCTL_RETRY = 4;
const BYTES = { requestHeader: 40, replyHeader: 16, init: 72, open: 16, write: 40, ioctl: 32 };
const LONGEST_TRANSFER = 4096;
const LONGEST_REQUEST = 0x40000;

function words(...values: number[]): Buffer {
  const bytes = Buffer.alloc(values.length * 4);
  values.forEach((value, i) => bytes.writeInt32LE(value, i * 4));
  return bytes;
}

/** Adjoining spans become one, since a call may name only 256. */
function joined(spans: Span[]): Span[] {
  const result: Span[] = [];
  for (const span of spans) {
    const last = result.at(-1);
    if (last && last.address + BigInt(last.length) === span.address) last.length += span.length;
    else result.push({ ...span });
  }
  return result;
}

function ioctlReply(device: CharacterDevice, body: Buffer): Buffer | number {
  const outcome = device.ioctl({
    command: body.readUInt32LE(12),
    argument: body.readBigUInt64LE(16),
    input: body.subarray(BYTES.ioctl),
    outputLength: body.readUInt32LE(28),
  });
  if ('errno' in outcome) return outcome.errno;
  if ('result' in outcome) return Buffer.concat([words(outcome.result, 0, 0, 0), outcome.output ?? Buffer.alloc(0)]);
  const [reads, writes] = [joined(outcome.reads), joined(outcome.writes)];
  const vectors = BigUint64Array.from(
    [...reads, ...writes].flatMap(({ address, length }) => [address, BigInt(length)]),
  );
  return Buffer.concat([words(0, IOCTL_RETRY, reads.length, writes.length), Buffer.from(vectors.buffer)]);
}

/** The reply's body, or an error number. */
function replyTo(opcode: number, body: Buffer, name: string, device: CharacterDevice): Buffer | number {
  switch (opcode) {
    case OPCODE.init: {
      const settings = words(...PROTOCOL, 0, UNRESTRICTED_IOCTL, LONGEST_TRANSFER, LONGEST_TRANSFER);
      return Buffer.concat([settings, Buffer.alloc(BYTES.init - settings.length), Buffer.from(`DEVNAME=${name}\0`)]);
    }
    case OPCODE.open:
      return Buffer.alloc(BYTES.open);
    case OPCODE.read:
      return device.read(body.readUInt32LE(16));
    case OPCODE.write:
      device.write(body.subarray(BYTES.write));
      return words(body.length - BYTES.write, 0);
    case OPCODE.ioctl:
      return ioctlReply(device, body);
    case OPCODE.flush:
    case OPCODE.release:
      return Buffer.alloc(0);
    default:
      return os.errno.ENOSYS;
  }
}

/** Serves `/dev/<name>` through CUSE, until the function that it resolves with is called. */
export function serveCharacterDevice(name: string, device: CharacterDevice): Promise<() => void> {
  const fd = openSync('/dev/cuse', constants.O_RDWR | constants.O_NONBLOCK);
  return new Promise((resolve) => {
    const stopReading = readMessages(fd, LONGEST_REQUEST, (request) => {
      const opcode = request.readUInt32LE(4);
      // The call that it would interrupt has been answered already.
      if (opcode === OPCODE.interrupt) return;
      const reply = replyTo(opcode, request.subarray(BYTES.requestHeader), name, device);
      const [errno, body] = typeof reply === 'number' ? [reply, Buffer.alloc(0)] : [0, reply];
      const unique = request.subarray(8, 16);
      try {
        writeSync(fd, Buffer.concat([words(BYTES.replyHeader + body.length, -errno), unique, body]));
      } catch (error) {
        // The caller was killed meanwhile.
        if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
      }
      if (opcode === OPCODE.init) resolve(close);
    });
    const close = (): void => {
      stopReading();
      closeSync(fd);
    };
  });
}
