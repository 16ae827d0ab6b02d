import { formatAddress, formatRange, hex, holds } from '../address.js';
import { InputError } from '../errors.js';
import type { Segment } from '../images/segments.js';
import { flashSize, pagesOf } from '../parts/geometry.js';
import type { Part } from '../parts/part.js';
import type { Settings } from './recipe.js';

/** The bits of one option byte that must have a given value. */
export interface OptionChange {
  address: number;
  value: number;
  mask: number;
}

interface SourcedChange extends OptionChange {
  source: string;
}

function invalid(message: string, hint: string): InputError {
  return new InputError('invalid-recipe', message, hint);
}

function isComplement(part: Part, address: number): boolean {
  const { address: base, complement, doubled } = part.optionBytes!;
  return complement > 0 && Math.floor((address - base) / complement) % (doubled ? 4 : 2) > 0;
}

function* changesInSettings(part: Part, settings: Settings): Generator<SourcedChange> {
  for (const [index, { address, value, mask, size }] of settings.options.entries()) {
    const source = `options[${index}]`;
    const all = 256 ** size - 1;
    if (value > all || (mask ?? 0) > all)
      throw invalid(`${source}: the value or mask does not fit ${size} byte(s).`, 'Set `size` to 2 or 4.');
    if (mask !== undefined && value & ~mask)
      throw invalid(`${source}: the value has bits outside the mask.`, 'Give the value in place, not shifted down.');
    for (let i = 0; i < size; i++) {
      const change = {
        address: address + i,
        value: (value >>> (8 * i)) & 0xff,
        mask: ((mask ?? all) >>> (8 * i)) & 0xff,
        source,
      };
      if (change.mask === 0) continue;
      if (!part.optionBytes || !holds(part.optionBytes, change.address)) {
        const where = part.optionBytes
          ? `They are at ${formatRange(part.optionBytes)}.`
          : 'Define `optionBytes` for the part.';
        throw invalid(`${source}: ${formatAddress(change.address)} is not an option byte of ${part.name}.`, where);
      }
      if (isComplement(part, change.address))
        throw invalid(
          `${source}: ${formatAddress(change.address)} holds a complement or a copy.`,
          'Set only the value; its complement is computed.',
        );
      yield change;
    }
  }
}

/** The level is the protect step's alone, so that it comes last. Elsewhere it may only agree with `protect`. */
function checkLevel(part: Part, settings: Settings, { address, value, mask, source }: SourcedChange): void {
  const { open, readout, permanent } = part.readProtection!;
  const level = (open & ~mask) | value;
  if (level === open) return;
  const sets = `${source} sets the protection byte at ${formatAddress(address)} to 0x${hex(level, 2)}`;
  // Where there is no level that can be undone, every state but the open one may be final.
  if ((permanent.includes(level) || !readout) && settings.protect !== 'permanent') {
    throw new InputError(
      'irreversible',
      `${sets}, which cannot be undone.`,
      'Remove it, or say `protect: permanent` in the recipe.',
    );
  }
  if (settings.protect === 'none')
    throw invalid(`${sets}, which read-protects the chip.`, 'Remove it, or say `protect: readout`.');
}

/** The option changes that the settings and the images ask for together, checked, one entry for each byte. */
export function optionChanges(
  part: Part,
  settings: Settings,
  fromImages: readonly (Segment & { source: string })[],
): OptionChange[] {
  const inImages = fromImages
    .flatMap(({ address, data, source }) =>
      [...data].map((value, i) => ({ address: address + i, value, mask: 0xff, source })),
    )
    .filter(({ address }) => !isComplement(part, address));

  const merged = new Map<number, SourcedChange>();
  for (const change of [...inImages, ...changesInSettings(part, settings)]) {
    const { address } = change;
    const earlier = merged.get(address) ?? { ...change, value: 0, mask: 0 };
    if ((earlier.value ^ change.value) & earlier.mask & change.mask) {
      throw invalid(
        `${earlier.source} and ${change.source} give option byte ${formatAddress(address)} different values.`,
        'Keep one of them.',
      );
    }
    merged.set(address, { ...change, value: earlier.value | change.value, mask: earlier.mask | change.mask });
  }

  const levelBytes = [part.readProtection?.address, ...(part.readProtection?.copies ?? [])];
  const levels = [...merged.values()].filter(({ address }) => levelBytes.includes(address));
  for (const level of levels) checkLevel(part, settings, level);
  const changes = [...merged.values()].filter((change) => !levels.includes(change));
  const beyond = changes.find(({ address }) => address - part.optionBytes!.address >= optionBlockLength(part));
  if (beyond)
    throw invalid(
      `${beyond.source}: ${formatAddress(beyond.address)} lies past what one option write can carry.`,
      'Leave that byte out.',
    );
  return changes.map(({ address, value, mask }) => ({ address, value, mask }));
}

/** A write of the option bytes resets the chip, so only as many count as fit one transfer. */
export function optionBlockLength(part: Part): number {
  return Math.min(part.optionBytes!.length, part.maxTransfer);
}

export function firstUnmet(block: Segment, changes: readonly OptionChange[]): OptionChange | undefined {
  return changes.find(({ address, value, mask }) => (block.data[address - block.address]! & mask) !== value);
}

/** The whole option block with the changes made, and their complements where the family keeps them. */
export function changedOptionBlock(part: Part, block: Segment, changes: readonly OptionChange[]): Segment {
  const data = Buffer.from(block.data);
  const { complement, doubled } = part.optionBytes!;
  for (const { address, value, mask } of changes) {
    const offset = address - block.address;
    data[offset] = (data[offset]! & ~mask) | value;
    if (!complement) continue;
    const group = offset - (offset % complement);
    for (let i = group; i < group + complement; i++) data[i + complement] = ~data[i]!;
    if (doubled) data.copyWithin(group + 2 * complement, group, group + 2 * complement);
  }
  return { address: block.address, data };
}

function protectableSectors(part: Part): number {
  const scheme = part.writeProtection!;
  const pages = pagesOf(part.flash).filter((page) => page.bank === 0).length;
  if (scheme.kind === 'ranges') return pages;
  return Math.min(
    scheme.bytes.length * 8,
    scheme.sectorSize ? Math.ceil(flashSize(part) / scheme.sectorSize) : Math.min(pages, 12),
  );
}

/** What the option bytes show when exactly these sectors are write-protected. */
export function writeProtectionChanges(part: Part, sectors: readonly number[]): OptionChange[] {
  const scheme = part.writeProtection;
  if (!scheme || !part.optionBytes)
    throw invalid(
      `Write protection of ${part.name} cannot be confirmed: its place in the option bytes is not known.`,
      'Set it under `options`, or define `writeProtection` for the part.',
    );
  const count = protectableSectors(part);
  const outside = sectors.find((sector) => sector >= count);
  if (outside !== undefined)
    throw invalid(`writeProtect: ${part.name} has no sector ${outside} to protect.`, `Use 0 to ${count - 1}.`);

  if (scheme.kind === 'bits') {
    const bitsOf = (wanted: (sector: number) => boolean, byte: number): number =>
      [0, 1, 2, 3, 4, 5, 6, 7].reduce(
        (bits, bit) => (byte * 8 + bit < count && wanted(byte * 8 + bit) ? bits | (1 << bit) : bits),
        0,
      );
    return scheme.bytes.map((address, byte) => ({
      address,
      value: bitsOf((sector) => sectors.includes(sector) === (scheme.protectedWhen === 1), byte),
      mask: bitsOf(() => true, byte),
    }));
  }

  const sorted = [...new Set(sectors)].sort((a, b) => a - b);
  const firsts = sorted.filter((sector) => !sorted.includes(sector - 1));
  const lasts = sorted.filter((sector) => !sorted.includes(sector + 1));
  if (firsts.length > scheme.words.length)
    throw invalid(
      `writeProtect: ${part.name} protects at most ${scheme.words.length} runs of pages.`,
      'Choose adjoining pages.',
    );
  const mask = rangeFieldMask(part);
  return scheme.words.flatMap((address, i) => [
    // A first page above the last one protects nothing.
    { address, value: firsts[i] ?? mask, mask },
    { address: address + 2, value: lasts[i] ?? 0, mask },
  ]);
}

function rangeFieldMask(part: Part): number {
  return Math.min(2 ** Math.ceil(Math.log2(protectableSectors(part))) - 1, 0xff);
}

export function hasWriteProtection(part: Part, block: Segment): boolean {
  const scheme = part.writeProtection;
  if (scheme?.kind !== 'ranges')
    return scheme !== undefined && firstUnmet(block, writeProtectionChanges(part, [])) !== undefined;
  const field = (address: number): number => block.data[address - block.address]! & rangeFieldMask(part);
  return scheme.words.some((address) => field(address) <= field(address + 2));
}
