import { Readable } from 'node:stream';
import { findPart } from '../../../core/parts/catalogue.js';
import { makeFip, makeStm32Image, type Mp1Board } from '../../../simulator/mp1/index.js';
import type { Client } from '../../support/client.js';
import { demoFirmware, noise } from '../firmware.js';
import { pushFlashRecipe, SERIAL, SERIAL_LENGTH } from '../recipes.js';

const FIRMWARE_BYTES = 4096;

/** What is to go on one board. */
export interface Product {
  part: string;
  pushRecipe(client: Client, name: string): Promise<void>;
  /** Looks into the simulated memory itself, and takes nobody's word. */
  isOnBoard(serial: string): boolean;
}

/** A program at the start of flash, and the serial behind it. */
export function flashProduct(part: string, peek: (address: number, length: number) => Buffer): Product {
  const { address } = findPart(part).flash[0]!;
  const firmware = demoFirmware(address, FIRMWARE_BYTES, part);
  const serialAt = address + firmware.length;
  return {
    part,
    pushRecipe: (client, name) => pushFlashRecipe(client, { name, part, firmware, address, serialAt }),
    isOnBoard: (serial) =>
      peek(address, firmware.length).equals(firmware) && peek(serialAt, SERIAL_LENGTH).toString('latin1') === serial,
  };
}

const LAYOUT = [
  '#Opt\tId\tName\tType\tIP\tOffset\tBinary',
  '-\t0x01\tfsbl-boot\tBinary\tnone\t0x0\ttf-a.stm32',
  '-\t0x03\tfip-boot\tFIP\tnone\t0x0\tfip.bin',
  'P\t0x04\tfsbl1\tBinary\tmmc1\tboot1\ttf-a.stm32',
  'P\t0x08\tfip-a\tFIP\tmmc1\t0x00180000\tfip.bin',
  'P\t0x10\trootfs\tFileSystem\tmmc1\t0x00A00000\trootfs.ext4',
  '',
].join('\n');

/** A boot chain and a root file system on an MP1's eMMC. */
export function linuxProduct(part: string, board: Mp1Board): Product {
  const partitions = [
    { id: 0x04, name: 'tf-a.stm32', data: makeStm32Image(noise(1500, 'tf-a'), board.chip === 'MP15' ? 1 : 2) },
    { id: 0x08, name: 'fip.bin', data: makeFip(noise(2500, 'u-boot')) },
    { id: 0x10, name: 'rootfs.ext4', data: noise(9000, 'rootfs') },
  ];
  return {
    part,
    async pushRecipe(client, recipe) {
      const images = [];
      for (const { name, data } of partitions) {
        const chunks = Readable.from(data);
        const { sha256 } = await client.upload<{ sha256: string }>('firmware/partition', { name }, data.length, chunks);
        images.push({ name, firmware: sha256 });
      }
      await client.post('recipes', { name: recipe, part, layout: LAYOUT, images, serial: SERIAL });
    },
    isOnBoard: () => partitions.every(({ id, data }) => board.partition(id).equals(data)),
  };
}
