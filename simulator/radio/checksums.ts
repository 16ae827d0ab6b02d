const REFLECTED_POLYNOMIAL = 0x8408;

function reflectedCrc(bytes: Uint8Array, initial: number): number {
  let crc = initial;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (crc & 1 ? REFLECTED_POLYNOMIAL : 0);
  }
  return crc;
}

function followedBy(bytes: Uint8Array, crc: number): Buffer {
  return Buffer.from([...bytes, crc & 0xff, crc >> 8]);
}

export const CHECK_BYTES = 2;

/** The bytes and their IEEE 802.15.4 frame check sequence. */
export function withFcs(bytes: Uint8Array): Buffer {
  return followedBy(bytes, reflectedCrc(bytes, 0));
}

/** The bytes and their HDLC check, which starts from all ones and is inverted. */
export function withHdlcCrc(bytes: Uint8Array): Buffer {
  return followedBy(bytes, reflectedCrc(bytes, 0xffff) ^ 0xffff);
}

/** The bytes without their check; undefined if it is wrong. */
export function unsealed(sealed: Buffer, seal: (bytes: Uint8Array) => Buffer): Buffer | undefined {
  const body = sealed.subarray(0, -CHECK_BYTES);
  return seal(body).equals(sealed) ? body : undefined;
}
