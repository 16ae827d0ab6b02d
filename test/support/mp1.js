import { createHash } from 'node:crypto';

const noise = (length, seed) => createHash('shake256', { outputLength: length }).update(seed).digest();

export const LAYOUT = [
  '#Opt\tId\tName\tType\tIP\tOffset\tBinary',
  '-\t0x01\tfsbl-boot\tBinary\tnone\t0x0\ttf-a.stm32',
  '-\t0x03\tfip-boot\tFIP\tnone\t0x0\tfip.bin',
  'P\t0x10\trootfs\tFileSystem\tmmc1\t0x00A00000\trootfs.ext4',
  'P\t0x04\tfsbl1\tBinary\tmmc1\tboot1\ttf-a.stm32',
  'P\t0x08\tfip-a\tFIP\tmmc1\t0x00180000\tfip.bin',
  'PED\t0x09\tfip-b\tFIP\tmmc1\t0x00580000\tnone',
  '',
].join('\n');

/** The files that LAYOUT names. `images` is the simulator's module, from the sources or from the build. */
export function layoutFiles(images, chip, ssbl = 'fip') {
  return {
    'tf-a.stm32': images.makeStm32Image(noise(1500, 'tf-a'), chip === 'MP15' ? 1 : 2),
    'fip.bin': ssbl === 'fip' ? images.makeFip(noise(2500, 'u-boot')) : images.makeStm32Image(noise(2500, 'u-boot'), 1),
    'rootfs.ext4': noise(9001, 'rootfs'),
  };
}

export const PART_OF = { MP13: 'STM32MP135F', MP15: 'stm32mp157cac3' };

/** The simulator spells a UID as its three words; a record has the bytes in address order. */
export const uidOf = (board) => Buffer.from(board.uid, 'hex').swap32().toString('hex').toUpperCase();
