/** Where a reply to a Special command may start a new frame. No source says, and a frame's end may be padding. */
const LAYOUTS = ['every-field', 'every-packet', 'when-full'] as const;

function parseAs(layout: (typeof LAYOUTS)[number], frames: readonly Uint8Array[], count: number): Buffer[] | undefined {
  const unread = [...frames];
  let rest = Buffer.alloc(0);
  const take = (length: number, startsFrame: boolean): Buffer | undefined => {
    if (startsFrame && length > 0) {
      if (rest.some((byte) => byte !== rest[0])) return undefined;
      rest = Buffer.alloc(0);
    }
    while (rest.length < length && unread.length > 0) rest = Buffer.concat([rest, unread.shift()!]);
    if (rest.length < length) return undefined;
    const field = rest.subarray(0, length);
    rest = rest.subarray(length);
    return field;
  };
  const packets: Buffer[] = [];
  while (packets.length < count) {
    const length = take(2, layout !== 'when-full')?.readUInt16BE();
    const packet = length === undefined ? undefined : take(length, layout === 'every-field');
    if (!packet) return undefined;
    packets.push(packet);
  }
  return unread.length === 0 ? packets : undefined;
}

/** The `count` packets, each led by a 16-bit length, that use up exactly these frames. */
export function parsePackets(frames: readonly Uint8Array[], count: number): Buffer[] | undefined {
  return LAYOUTS.map((layout) => parseAs(layout, frames, count)).find(Boolean);
}
