import { encloses, hexOfBytes, type Range } from '../../core/address.js';
import { JobError } from '../../core/errors.js';
import { isFilledWith } from '../../core/images/segments.js';
import { CW32_NAME_REGISTERS } from '../../core/parts/cw32.js';
import { flashBase, flashSize } from '../../core/parts/geometry.js';
import type { Bank, Part } from '../../core/parts/part.js';
import { findMisfit, type Program } from '../../core/recipes/program.js';
import { isSetback, type ProtectionLevel } from '../bootloaders/bootloader.js';
import type { Chip } from './chip.js';

function wrongPart(message: string): JobError {
  return new JobError(
    'wrong-part',
    message,
    'Check the board against the part that the recipe names. Nothing was erased.',
  );
}

export async function checkChipId(chip: Chip): Promise<void> {
  const identity = await chip.agreed('the chip ID', () => chip.insist(() => chip.bootloader.identify()));
  chip.findings.chipId = identity.chipId;
  chip.findings.bootloaderVersion = identity.bootloaderVersion;
  if (identity.mismatch) throw wrongPart(`The chip ${identity.mismatch}, which does not fit ${chip.part.name}.`);
  if (!identity.matchesPart)
    throw wrongPart(`The chip answers with ID ${identity.chipId ?? 'none'}, which is not that of ${chip.part.name}.`);
}

/** What the chip says of its level, on the ROMs that say anything. */
export async function reportedLevel(chip: Chip): Promise<ProtectionLevel> {
  const { bootloader } = chip;
  if (!bootloader.protectionLevel) return 'none';
  return chip.agreed(
    'the protection level',
    async () => (await chip.unlessRefused(() => bootloader.protectionLevel!())) ?? 'none',
  );
}

export async function isReadProtected(chip: Chip): Promise<boolean> {
  if ((await reportedLevel(chip)) !== 'none') return true;
  return (
    (await chip.unlessRefused(() => chip.bootloader.read({ address: flashBase(chip.part), length: 4 }))) === undefined
  );
}

/** Reads factory data, which many ROMs serve only as part of a larger block, or not at all. */
export class FactoryData {
  private readonly windows = new Map<Range, Buffer | undefined>();

  constructor(private readonly chip: Chip) {}

  async read(range: Range): Promise<Buffer | undefined> {
    const around = this.chip.part.uidWindows.filter((window) => encloses(window, range));
    if (!around.some((window) => this.windows.get(window))) {
      const direct = await this.readIfServed(range);
      if (direct) return direct;
    }
    for (const window of around) {
      if (!this.windows.has(window)) this.windows.set(window, await this.readIfServed(window));
      const offset = range.address - window.address;
      const bytes = this.windows.get(window)?.subarray(offset, offset + range.length);
      if (bytes) return bytes;
    }
    return undefined;
  }

  private async readIfServed(range: Range): Promise<Buffer | undefined> {
    let served = false;
    try {
      return await this.chip.agreed("the chip's factory data", async () => {
        const bytes = await this.chip.read(range);
        served = true;
        return bytes;
      });
    } catch (error) {
      // Old ROMs answer an address that they do not serve with silence instead of a NACK.
      if (isSetback(error) && !served) return undefined;
      throw error;
    }
  }
}

async function readUidBytes(chip: Chip, factory: FactoryData): Promise<Buffer | undefined> {
  const { bootloader } = chip;
  if (bootloader.readUid) return chip.agreed('the UID', () => chip.insist(() => bootloader.readUid!()));
  const pieces: Buffer[] = [];
  for (const range of chip.part.uid) {
    const piece = await factory.read(range);
    if (!piece) return undefined;
    pieces.push(piece);
  }
  return Buffer.concat(pieces);
}

export async function readUid(chip: Chip, factory: FactoryData): Promise<string | null> {
  const uid = await readUidBytes(chip, factory);
  return !uid || isFilledWith(uid, 0x00) || isFilledWith(uid, 0xff) ? null : hexOfBytes(uid);
}

/** A CW32 of another series has nothing at this part's address, so the other series' addresses come next. */
function namePlaces(part: Part): Range[] {
  const { nameRegister: own, protocol } = part;
  if (!own) return [];
  // On a large part, one of them is flash, where a program may hold any text.
  const isElsewhere = ({ address }: Range): boolean => address !== own.address && address >= flashSize(part);
  return [own, ...(protocol === 'cw32' ? CW32_NAME_REGISTERS.filter(isElsewhere) : [])];
}

/** Where the chip keeps its own name, that tells apart the parts that one bootloader serves. */
export async function checkPartName({ part }: Chip, factory: FactoryData): Promise<void> {
  for (const place of namePlaces(part)) {
    const name = /^[A-Z]{2}32[!-~]{4,}/.exec((await factory.read(place))?.toString('latin1') ?? '')?.[0];
    if (name?.startsWith(part.family)) return;
    if (name !== undefined) throw wrongPart(`The chip calls itself ${name}, which is not a ${part.name}.`);
  }
}

export async function readFlashKib({ sizeRegister }: Part, factory: FactoryData): Promise<number | undefined> {
  if (sizeRegister?.holds === 'bytes') {
    const kib = ((await factory.read({ address: sizeRegister.address, length: 4 }))?.readUInt32LE() ?? 0) / 1024;
    return Number.isInteger(kib) && kib > 0 ? kib : undefined;
  }
  const value = sizeRegister && (await factory.read({ address: sizeRegister.address, length: 2 }))?.readUInt16LE();
  if (value === undefined || value === 0xffff) return undefined;
  if (sizeRegister?.holds === 'l1-code') return [384, 256][value];
  return (sizeRegister?.holds === 'kib-low-byte' ? value & 0xff : value) || undefined;
}

/** One chip ID covers several flash sizes. A larger chip holds all that the named one would, so it is let through. */
export async function checkFlashSize(chip: Chip, factory: FactoryData): Promise<void> {
  const [actual, named] = [await readFlashKib(chip.part, factory), flashSize(chip.part) / 1024];
  if (actual !== undefined && actual < named)
    throw wrongPart(`The chip has ${actual} KiB of flash, but ${chip.part.name} has ${named} KiB.`);
}

/** Which of the part's layouts this chip's option bytes select, asked only where it matters. */
export async function findLayout(chip: Chip, program: Program, factory: FactoryData): Promise<readonly Bank[]> {
  const { flash, otherFlash } = chip.part;
  if (!otherFlash) return flash;
  const fitting = [flash, otherFlash.flash].filter((layout) => !findMisfit(program, layout));
  const byPage = program.settings.erase === 'used';
  if (fitting.length === 2 && !byPage) return flash;

  const word = await factory.read({ address: otherFlash.optionAddress, length: 4 });
  if (!word && !byPage) return fitting[0]!;
  if (!word)
    throw new JobError(
      'erase-unsafe',
      'The option bit that sets the page size cannot be read.',
      'Use `erase: all`, or state `flash` in a part definition.',
    );
  const layout = ((word.readUInt32LE() >>> otherFlash.bit) & 1) === otherFlash.value ? otherFlash.flash : flash;
  const misfit = findMisfit(program, layout);
  if (misfit)
    throw new JobError(
      'recipe-unfit',
      `With this chip's bank setting, ${misfit.message}`,
      'Set the bank option in an operation of its own first.',
    );
  return layout;
}
