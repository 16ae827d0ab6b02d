import { ADDRESS_SPACE, formatAddress } from '../address.js';
import { InputError } from '../errors.js';
import { fileTooLarge, LIMITS } from '../limits.js';
import { decodeText } from '../text.js';
import { parseDfuse } from './dfuse.js';
import { parseElf } from './elf.js';
import { parseIntelHex } from './intel-hex.js';
import { brokenImage } from './records.js';
import { parseSRecord } from './s-record.js';
import { crc32Of, merge, sizeOf, type Segment } from './segments.js';

export const IMAGE_FORMATS = ['hex', 'srec', 'elf', 'dfu', 'bin'] as const;
export type ImageFormat = (typeof IMAGE_FORMATS)[number];

/** Where a raw binary is shown while nobody has said where it goes. */
const DEFAULT_BINARY_ADDRESS = 0x08000000;

export interface Image {
  name: string;
  format: ImageFormat;
  segments: Segment[];
}

export interface ImageSummary {
  format: ImageFormat;
  segments: { address: string; length: number }[];
  size: number;
  crc32: string;
}

const STRUCTURED_EXTENSION = /\.(hex|ihex|ihx|srec|s19|s28|s37|mot|elf|axf|dfu)$/i;

/** Errs towards a text format: a damaged HEX file must be refused, not programmed as a binary. */
export function detectFormat(file: Buffer): ImageFormat {
  if (file.toString('latin1', 0, 4) === '\x7fELF') return 'elf';
  if (file.toString('latin1', 0, 5) === 'DfuSe') return 'dfu';
  const head = decodeText(file.subarray(0, 4096)).trimStart();
  if (/^:[0-9a-f]{2}([0-9a-f]{6}|[ -~]*\n)/i.test(head)) return 'hex';
  if (/^S\d[0-9a-f]{6}/i.test(head)) return 'srec';
  if (head.includes('\0')) return 'bin';
  if (/^[ \t]*:[0-9a-f]{10,}[ \t]*$/im.test(head)) return 'hex';
  return /^[ \t]*S\d[0-9a-f]{8,}[ \t]*$/im.test(head) ? 'srec' : 'bin';
}

/** Reads a firmware file of any format. The name is for messages, and to catch a file that is not what it claims. */
export function parseImage(file: Buffer, name: string, address?: number): Image {
  if (file.length > LIMITS.parsedFileBytes) throw fileTooLarge(name);
  if (file.length === 0) throw brokenImage(name, 'the file is empty');
  const format = detectFormat(file);
  if (format === 'bin' && STRUCTURED_EXTENSION.test(name)) {
    throw new InputError(
      'invalid-image',
      `${name}, line 1: this is not Intel HEX, S-record, ELF or DfuSe, though its name says so.`,
      'Build or copy the file again. If it really is a raw binary, name it .bin.',
    );
  }
  const segments = readSegments(format, file, name);
  if (segments.length === 0) throw brokenImage(name, 'the file holds no data to program');
  return placeImage({ name, format, segments }, address);
}

/** Moves a raw binary. Other formats carry their own addresses, so an address may only confirm where they start. */
export function placeImage(image: Image, address: number | undefined): Image {
  const first = image.segments[0]!;
  if (address === undefined || address === first.address) return image;
  if (image.format !== 'bin') {
    throw new InputError(
      'invalid-image',
      `${image.name} starts at ${formatAddress(first.address)} and cannot be moved to ${formatAddress(address)}.`,
      'Leave the address out: only a raw binary needs one.',
    );
  }
  if (address + first.data.length > ADDRESS_SPACE) {
    throw new InputError(
      'image-does-not-fit',
      `${image.name} at ${formatAddress(address)} runs past 0xFFFFFFFF.`,
      'Check the address.',
    );
  }
  return { ...image, segments: [{ address, data: first.data }] };
}

function readSegments(format: ImageFormat, file: Buffer, name: string): Segment[] {
  switch (format) {
    case 'hex':
      return parseIntelHex(decodeText(file), name);
    case 'srec':
      return parseSRecord(decodeText(file), name);
    case 'elf':
      return joined(parseElf(file, name), name);
    case 'dfu':
      return joined(parseDfuse(file, name), name);
    case 'bin':
      return [{ address: DEFAULT_BINARY_ADDRESS, data: file }];
  }
}

function joined(pieces: Segment[], name: string): Segment[] {
  if (pieces.some(({ address, data }) => address + data.length > ADDRESS_SPACE))
    throw brokenImage(name, 'the data runs past 0xFFFFFFFF');
  return merge(pieces, (address) => brokenImage(name, `${formatAddress(address)} is given two different bytes`));
}

export function summarizeImage({ format, segments }: Image): ImageSummary {
  return {
    format,
    segments: segments.map(({ address, data }) => ({ address: formatAddress(address), length: data.length })),
    size: sizeOf(segments),
    crc32: crc32Of(segments),
  };
}
