/**
 * The ROM has no inter-byte time-out, so after a lost byte or ACK it waits for the rest of a frame. Blind padding is
 * unsafe: a frame is accepted when its bytes XOR to zero, and would then write or erase the wrong thing.
 *
 * What the ROM holds so far XORs to zero, or to the one byte of `lastFrame` that was lost. So a filler whose running
 * XOR is never zero nor any byte of that frame is refused wherever the frame ends. Sending `first` and then `rest`
 * over and over makes the running XOR alternate between two such values. With FF left out too, no two neighbours
 * form an opcode and its complement.
 */
export function harmlessFiller(lastFrame: Uint8Array): { first: number; rest: number } {
  const free: number[] = [];
  // Small values first: taken as a length, they end the frame soonest.
  for (let value = 1; value < 0xff; value++) if (!lastFrame.includes(value)) free.push(value);
  // Only the data of a Write can use up every value. Its address is already fixed, and verification judges the rest.
  const [a, b] = free.length >= 2 ? (free as [number, number]) : [1, 2];
  return { first: a, rest: a ^ b };
}
