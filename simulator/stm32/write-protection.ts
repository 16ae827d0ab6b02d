/** How a family's option bytes say which sectors are write-protected. */
export interface WriteProtectionScheme {
  /** The size of a sector, as the Write Protect command counts them. Without either, a sector is a page. */
  sector?: { bytes: number; lastCoversRest: boolean } | { pages: number };
  count: number;
  decode(options: Buffer): number[];
  /** Replaces the protected set. Sectors that do not exist are ignored. */
  encode(options: Buffer, sectors: number[]): void;
}

function upTo(count: number): number[] {
  return Array.from({ length: count }, (_, i) => i);
}

/** One bit a sector, eight to each of the bytes at these offsets. */
export function sectorBits(offsets: number[], protectedWhen: 0 | 1, count = offsets.length * 8): WriteProtectionScheme {
  return {
    count,
    decode: (options) => upTo(count).filter((i) => ((options[offsets[i >> 3]!]! >> (i & 7)) & 1) === protectedWhen),
    encode(options, sectors) {
      for (const i of upTo(count)) {
        const offset = offsets[i >> 3]!;
        const bit = sectors.includes(i) ? protectedWhen : 1 - protectedWhen;
        options[offset] = (options[offset]! & ~(1 << (i & 7))) | (bit << (i & 7));
      }
    },
  };
}

/** Two areas, each a word with its first page in byte 0 and its last in byte 2. An area that ends first is empty. */
export function pageAreas(areaA: number, areaB: number): WriteProtectionScheme {
  const count = 256;
  const covers = (options: Buffer, area: number, page: number): boolean =>
    options[area]! <= page && page <= options[area + 2]!;
  const span = (options: Buffer, area: number, pages: number[]): void => {
    options[area] = pages[0] ?? 0xff;
    options[area + 2] = pages.at(-1) ?? 0;
  };
  return {
    count,
    decode: (options) => upTo(count).filter((page) => covers(options, areaA, page) || covers(options, areaB, page)),
    encode(options, sectors) {
      const pages = upTo(count).filter((page) => sectors.includes(page));
      const firstRun = pages.filter((page, i) => page - i === pages[0]);
      span(options, areaA, firstRun);
      span(options, areaB, pages.slice(firstRun.length));
    },
  };
}
