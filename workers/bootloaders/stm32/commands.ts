import { STM32_INITIAL, STM32_POLYNOMIAL } from '../../../core/crc.js';
import { Glitch } from '../bootloader.js';
import { xorOf, type Framing } from './framing.js';

export const Opcode = {
  get: 0x00,
  getVersion: 0x01,
  getId: 0x02,
  read: 0x11,
  go: 0x21,
  write: 0x31,
  erase: 0x43,
  extendedErase: 0x44,
  writeProtect: 0x63,
  writeUnprotect: 0x73,
  readoutProtect: 0x82,
  readoutUnprotect: 0x92,
  getChecksum: 0xa1,
} as const;

export const SpecialErase = { all: 0xffff, bank1: 0xfffe, bank2: 0xfffd } as const;

const u16 = (value: number): number[] => [value >>> 8, value & 0xff];
const u32 = (value: number): number[] => [...u16(value >>> 16), ...u16(value & 0xffff)];
const checked = (bytes: readonly number[]): Uint8Array => Uint8Array.from([...bytes, xorOf(bytes)]);

/** The STM32 bootloader's commands, one method each, with no policy. */
export class Stm32Commands {
  constructor(private readonly bus: Framing) {}

  sync(patienceMs: number): Promise<void> {
    return this.bus.sync(patienceMs);
  }

  async get(): Promise<{ version: number; opcodes: number[] }> {
    const [version = 0, ...opcodes] = await this.query(Opcode.get, () => this.bus.receiveCounted());
    return { version, opcodes };
  }

  /** The version, then two bytes that say nothing on an STM32. */
  getVersion(): Promise<Buffer> {
    return this.query(Opcode.getVersion, () => this.bus.receive(3));
  }

  getId(): Promise<Buffer> {
    return this.query(Opcode.getId, () => this.bus.receiveCounted());
  }

  async read(address: number, length: number): Promise<Buffer> {
    await this.beginAt(Opcode.read, address);
    await this.bus.send(Uint8Array.of(length - 1, ~(length - 1)));
    return this.bus.receive(length);
  }

  go(address: number): Promise<void> {
    return this.beginAt(Opcode.go, address);
  }

  async write(address: number, data: Uint8Array, timeoutMs: number): Promise<void> {
    await this.beginAt(Opcode.write, address);
    await this.bus.send(checked([data.length - 1, ...data]), timeoutMs);
  }

  async erase(pages: readonly number[] | 'all', timeoutMs: number): Promise<void> {
    if (pages !== 'all' && (pages.length > 0xff || pages.some((page) => page > 0xff)))
      throw new RangeError('Erase takes up to 255 one-byte page numbers');
    await this.bus.begin(Opcode.erase);
    await this.bus.send(pages === 'all' ? Uint8Array.of(0xff, 0x00) : checked([pages.length - 1, ...pages]), timeoutMs);
  }

  async extendedErase(what: readonly number[] | keyof typeof SpecialErase, timeoutMs: number): Promise<void> {
    await this.bus.begin(Opcode.extendedErase);
    const fields = typeof what === 'string' ? [SpecialErase[what]] : [what.length - 1, ...what];
    await this.bus.send(checked(fields.flatMap(u16)), timeoutMs);
  }

  async writeProtect(sectors: readonly number[], timeoutMs: number): Promise<void> {
    await this.bus.begin(Opcode.writeProtect);
    await this.bus.send(checked([sectors.length - 1, ...sectors]), timeoutMs);
  }

  writeUnprotect(timeoutMs: number): Promise<void> {
    return this.perform(Opcode.writeUnprotect, timeoutMs);
  }

  readoutProtect(timeoutMs: number): Promise<void> {
    return this.perform(Opcode.readoutProtect, timeoutMs);
  }

  readoutUnprotect(timeoutMs: number): Promise<void> {
    return this.perform(Opcode.readoutUnprotect, timeoutMs);
  }

  /** `size` is in the chip's own unit: words by the note, bytes on some ROMs. */
  async getChecksum(address: number, size: number, timeoutMs: number): Promise<number> {
    await this.beginAt(Opcode.getChecksum, address);
    await this.bus.send(checked(u32(size)));
    await this.bus.send(checked(u32(STM32_POLYNOMIAL)));
    await this.bus.send(checked(u32(STM32_INITIAL)), timeoutMs);
    const reply = await this.bus.receiveChecksum(timeoutMs);
    if (xorOf(reply) === 0) return reply.readUInt32BE();
    this.bus.distrust();
    throw new Glitch('the checksum came damaged');
  }

  private async query(opcode: number, reply: () => Promise<Buffer>): Promise<Buffer> {
    await this.bus.begin(opcode);
    const bytes = await reply();
    await this.bus.acknowledgement();
    return bytes;
  }

  private async beginAt(opcode: number, address: number): Promise<void> {
    await this.bus.begin(opcode);
    await this.bus.send(checked(u32(address)));
  }

  private async perform(opcode: number, timeoutMs: number): Promise<void> {
    await this.bus.begin(opcode);
    await this.bus.acknowledgement(timeoutMs);
  }
}
