const RATE_TOLERANCE = 0.025;

export function isSameRate(senderBaud: number, receiverBaud: number): boolean {
  return Math.abs(senderBaud / receiverBaud - 1) <= RATE_TOLERANCE;
}

/** The byte that a receiver makes of a frame, by sampling it in the middle of its own bit times. */
export function heardAs(byte: number, senderBaud: number, receiverBaud: number): number {
  if (isSameRate(senderBaud, receiverBaud)) return byte;
  const ratio = senderBaud / receiverBaud;
  let heard = 0;
  for (let bit = 0; bit < 8; bit++) {
    // Position 0 is the start bit. After the data the line is taken to be idle.
    const position = Math.floor((bit + 1.5) * ratio);
    const level = position > 8 ? 1 : ((byte << 1) >> position) & 1;
    heard |= level << bit;
  }
  return heard;
}

/** Stands for what a receiver makes of a character with another length or parity than it expects. */
export function misframed(byte: number): number {
  return (byte >> 1) | 0x80;
}

/** Spoils a byte, or not, given the rate at which it travels. */
export type Interference = (byte: number, baud: number) => number;

/** Flips one bit in a share of the bytes that travel faster than `aboveBaud`, the same ones for the same seed. */
export function interference(aboveBaud: number, share: number, seed: number): Interference {
  let state = seed;
  const random = (): number => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32;
  return (byte, baud) => (baud > aboveBaud && random() < share ? byte ^ (1 << Math.floor(random() * 8)) : byte);
}

/** Endless noise, the same on every run, in which every byte value turns up. */
export function noiseSource(): (length: number) => Buffer {
  let state = 1;
  const next = (): number => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) >>> 24;
  return (length) => Buffer.from(Array.from({ length }, next));
}
