import { LIMITS } from '../limits.js';
import { brokenImage } from './records.js';
import type { Segment } from './segments.js';

const PT_LOAD = 1;
const SHT_NOBITS = 8;
const SHF_ALLOC = 2;

/** Field offsets in the file header, a program header and a section header. */
const ELF32 = { word: 4, phoff: 28, shoff: 32, phentsize: 42, pOffset: 4, pPaddr: 12, pFilesz: 16, shOffset: 16 };
const ELF64 = { word: 8, phoff: 32, shoff: 40, phentsize: 54, pOffset: 8, pPaddr: 24, pFilesz: 32, shOffset: 24 };

/** Loads by the program headers' physical addresses: sections give run addresses, which for data are in RAM. */
export function parseElf(file: Buffer, name: string): Segment[] {
  const layout = [undefined, ELF32, ELF64][file[4] ?? 0];
  if (!layout || (file[5] !== 1 && file[5] !== 2)) throw brokenImage(name, 'the ELF header is damaged');

  const bytesAt = (offset: number, length: number): Buffer => {
    if (offset + length > file.length) throw brokenImage(name, 'the ELF file is truncated');
    return file.subarray(offset, offset + length);
  };
  const field = (offset: number, size = layout.word): number => {
    const bytes = Buffer.from(bytesAt(offset, size));
    return (file[5] === 1 ? bytes.reverse() : bytes).reduce((value, byte) => value * 256 + byte, 0);
  };
  const table = (start: number, sizeField: number): { entries: number[]; end: number } => {
    const [size, count] = [field(sizeField, 2), field(sizeField + 2, 2)];
    bytesAt(start, size * count);
    return { entries: Array.from({ length: count }, (_, i) => start + i * size), end: start + size * count };
  };

  const programHeaders = table(field(layout.phoff), layout.phentsize);
  const firstContent = table(field(layout.shoff), layout.phentsize + 4)
    .entries.filter((at) => field(at + 4, 4) !== SHT_NOBITS && field(at + 8) & SHF_ALLOC)
    .reduce((lowest, at) => Math.min(lowest, field(at + layout.shOffset)), Infinity);

  let total = 0;
  return programHeaders.entries
    .filter((at) => field(at, 4) === PT_LOAD && field(at + layout.pFilesz) > 0)
    .map((at) => {
      const offset = field(at + layout.pOffset);
      const data = bytesAt(offset, field(at + layout.pFilesz));
      if ((total += data.length) > LIMITS.parsedFileBytes)
        throw brokenImage(name, 'its segments add up to more than the file could hold');
      // GNU ld may fold the ELF headers into the first segment. Programmed, they would land on whatever lies below.
      const skip = offset === 0 ? (Number.isFinite(firstContent) ? firstContent : programHeaders.end) : 0;
      return { address: field(at + layout.pPaddr) + skip, data: data.subarray(skip) };
    });
}
