const RATE_TOLERANCE = 0.025;

/** The byte that a receiver makes of a frame, by sampling it in the middle of its own bit times. */
export function heardAs(byte: number, senderBaud: number, receiverBaud: number): number {
  const ratio = senderBaud / receiverBaud;
  if (Math.abs(ratio - 1) <= RATE_TOLERANCE) return byte;
  let heard = 0;
  for (let bit = 0; bit < 8; bit++) {
    // Position 0 is the start bit. After the data the line is taken to be idle.
    const position = Math.floor((bit + 1.5) * ratio);
    const level = position > 8 ? 1 : ((byte << 1) >> position) & 1;
    heard |= level << bit;
  }
  return heard;
}

/** Endless noise, the same on every run, in which every byte value turns up. */
export function noiseSource(): (length: number) => Buffer {
  let state = 1;
  const next = (): number => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) >>> 24;
  return (length) => Buffer.from(Array.from({ length }, next));
}
