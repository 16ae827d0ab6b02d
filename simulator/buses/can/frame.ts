export interface CanFrame {
  /** Above 7FF it is an extended ID, which the ROM does not take. */
  id: number;
  data: Uint8Array;
  fd?: boolean;
  /** The data phase runs at the data bit rate. */
  brs?: boolean;
}

export const LAST_STANDARD_ID = 0x7ff;
export const CLASSIC_BYTES = 8;
export const FD_BYTES = 64;

const LONG_FD_LENGTHS = [12, 16, 20, 24, 32, 48, FD_BYTES];
const CLASSIC_OVERHEAD_BITS = 47;
const FD_ARBITRATION_BITS = 30;
const FD_DATA_OVERHEAD_BITS = 30;

/** The shortest length that an FD frame can have and that holds this many bytes. */
export function fdLengthFor(bytes: number): number {
  return bytes <= CLASSIC_BYTES ? bytes : (LONG_FD_LENGTHS.find((length) => length >= bytes) ?? FD_BYTES);
}

export function hasLegalLength({ data, fd }: CanFrame): boolean {
  return fd ? fdLengthFor(data.length) === data.length : data.length <= CLASSIC_BYTES;
}

/** Time on the wire, without stuff bits. */
export function frameMs({ data, fd, brs }: CanFrame, bitrate: number, dataBitrate: number): number {
  if (!fd) return ((CLASSIC_OVERHEAD_BITS + data.length * 8) * 1000) / bitrate;
  const dataBits = FD_DATA_OVERHEAD_BITS + data.length * 8;
  return (FD_ARBITRATION_BITS / bitrate + dataBits / (brs ? dataBitrate : bitrate)) * 1000;
}

export function chunksOf(bytes: Buffer, size: number): Buffer[] {
  return Array.from({ length: Math.ceil(bytes.length / size) }, (_, i) => bytes.subarray(i * size, (i + 1) * size));
}
