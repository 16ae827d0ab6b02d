/** The STM32's CRC unit: little-endian words, each fed from its top bit, with no reflection and no final XOR. */
export function wordCrc(data: Buffer, polynomial: number, initial: number): number {
  let crc = initial;
  for (let at = 0; at < data.length; at += 4) {
    crc ^= data.readInt32LE(at);
    for (let bit = 0; bit < 32; bit++) crc = (crc << 1) ^ ((crc >> 31) & polynomial);
  }
  return crc >>> 0;
}
