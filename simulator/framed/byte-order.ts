export type ByteOrder = 'big' | 'little';

export function bytesOf16(value: number, order: ByteOrder): number[] {
  const [high, low] = [(value >> 8) & 0xff, value & 0xff];
  return order === 'big' ? [high, low] : [low, high];
}

export function numberOf(field: Buffer, order: ByteOrder): number {
  return order === 'big' ? field.readUIntBE(0, field.length) : field.readUIntLE(0, field.length);
}
