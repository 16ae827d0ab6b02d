import type { Range } from '../../../core/address.js';

export interface Region extends Range {
  alternate: number;
  name: string;
  firstPageSize: number;
}

const UNITS: Partial<Record<string, number>> = { K: 1024, M: 1024 * 1024 };

/** The memories in a DfuSe alternate's name, such as "@Internal Flash  /0x08000000/04*016Kg,01*064Kg". */
export function parseRegions({ number, name }: { number: number; name: string }): Region[] {
  const [title = '', ...fields] = name.replace(/[^ -~]/g, '').split('/');
  const regions: Region[] = [];
  for (let i = 0; i + 1 < fields.length; i += 2) {
    // Counts and sizes are decimal, despite their leading zeros.
    const groups = [...fields[i + 1]!.matchAll(/(\d+)\s*\*\s*(\d+)\s*([KM]?)/g)].map(([, count, size, unit]) => ({
      count: Number(count),
      size: Number(size) * (UNITS[unit!] ?? 1),
    }));
    const address = Number(fields[i]);
    if (!groups[0] || !Number.isInteger(address)) return [];
    regions.push({
      alternate: number,
      name: title.replace('@', '').trim(),
      address,
      length: groups.reduce((sum, { count, size }) => sum + count * size, 0),
      firstPageSize: groups[0].size,
    });
  }
  return regions;
}
