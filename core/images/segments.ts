import { endOf, hex, type Range } from '../address.js';
import { zlibCrc32 } from '../crc.js';

export interface Segment {
  address: number;
  data: Buffer;
}

export function rangeOf(segment: Segment): Range {
  return { address: segment.address, length: segment.data.length };
}

export function sizeOf(segments: readonly Segment[]): number {
  return segments.reduce((sum, segment) => sum + segment.data.length, 0);
}

export function crc32Of(segments: readonly Segment[]): string {
  return hex(
    segments.reduce((crc, segment) => zlibCrc32(segment.data, crc), 0),
    8,
  );
}

export function isFilledWith(bytes: Uint8Array, value: number): boolean {
  return bytes.every((byte) => byte === value);
}

/** The same addresses as sorted ranges that neither touch nor overlap. */
export function unionOf(ranges: readonly Range[]): Range[] {
  const union: Range[] = [];
  for (const range of ranges.toSorted((a, b) => a.address - b.address)) {
    const last = union.at(-1);
    if (last && range.address <= endOf(last)) last.length = Math.max(last.length, endOf(range) - last.address);
    else if (range.length > 0) union.push({ address: range.address, length: range.length });
  }
  return union;
}

/** Paints the pieces in order onto `spans`, which must be sorted and enclose every piece. */
export function paint(spans: readonly Range[], pieces: readonly Segment[], background = 0): Segment[] {
  const painted = spans.map(({ address, length }) => ({ address, data: Buffer.alloc(length, background) }));
  for (const piece of pieces) {
    const target = segmentAt(painted, piece.address);
    if (target) piece.data.copy(target.data, piece.address - target.address);
  }
  return painted;
}

/** Sorted segments with adjoining data joined. Where pieces overlap, the later one wins. */
export function overlay(pieces: readonly Segment[]): Segment[] {
  return paint(unionOf(pieces.map(rangeOf)), pieces);
}

/** Like `overlay`, but two pieces that give one address different bytes are an error. */
export function merge(pieces: readonly Segment[], conflict: (address: number) => Error): Segment[] {
  const merged = overlay(pieces);
  for (const piece of pieces) {
    const [kept] = slice([segmentAt(merged, piece.address) ?? piece], rangeOf(piece));
    if (kept && !kept.data.equals(piece.data)) throw conflict(piece.address + firstDifference(kept.data, piece.data));
  }
  return merged;
}

export function firstDifference(a: Buffer, b: Buffer): number {
  return a.findIndex((byte, i) => byte !== b[i]);
}

/** The last of the sorted segments that starts at or before the address. */
function segmentAt(sorted: readonly Segment[], address: number): Segment | undefined {
  let low = 0;
  let high = sorted.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (sorted[middle]!.address <= address) low = middle + 1;
    else high = middle;
  }
  return sorted[low - 1];
}

/** The parts of the segments that lie inside the range. They share memory with the originals. */
export function slice(segments: readonly Segment[], range: Range): Segment[] {
  return segments.flatMap(({ address, data }) => {
    const from = Math.max(address, range.address);
    const to = Math.min(address + data.length, endOf(range));
    return from < to ? [{ address: from, data: data.subarray(from - address, to - address) }] : [];
  });
}

export function without(segments: readonly Segment[], range: Range): Segment[] {
  return [
    ...slice(segments, { address: 0, length: range.address }),
    ...slice(segments, { address: endOf(range), length: Number.MAX_SAFE_INTEGER - endOf(range) }),
  ];
}

/** Cuts a segment at every multiple of `size`. */
export function cutAtMultiples(segment: Segment, size: number): Segment[] {
  const pieces: Segment[] = [];
  for (let offset = 0; offset < segment.data.length;) {
    const address = segment.address + offset;
    const length = size - (address % size);
    pieces.push({ address, data: segment.data.subarray(offset, offset + length) });
    offset += length;
  }
  return pieces;
}
