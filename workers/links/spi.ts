import type { SpiConfig } from '../../core/links/buses.js';
import { Device, deviceLost, type DeviceKind } from './device.js';
import type { Tracer } from './traced.js';

export interface SpiLink {
  /** Clocks the bytes out in the given SPI mode, and resolves with as many that came in. */
  transfer(mosi: Uint8Array, mode: number): Promise<Buffer>;
  close(): Promise<void>;
}

export type SpiOpener = (config: SpiConfig) => Promise<SpiLink>;

const SPIDEV: DeviceKind = {
  name: 'spidev',
  setUp: 'Run `sudo modprobe spidev` and enable the bus in the device tree, then see `ls /dev/spidev*`.',
};

const SPI_IOC_WR_MODE = 0x40016b01;
const SPI_IOC_WR_BITS_PER_WORD = 0x40016b03;
const SPI_IOC_WR_MAX_SPEED_HZ = 0x40046b04;
/** `struct spi_ioc_transfer`. */
const Transfer = { size: 32, txBuffer: 0, rxBuffer: 8, length: 16, hz: 20, delayUs: 24, bitsPerWord: 26 } as const;
const messageRequest = (transfers: number): number => 0x40006b00 + ((transfers * Transfer.size) << 16);

const SPIDEV_BUFFER = 4096;
/** spidev rounds each transfer up to a cache line within that buffer, and the longest lines have 128 bytes. */
const MOST_TRANSFERS = SPIDEV_BUFFER / 128;

class Spidev implements SpiLink {
  private mode: number | undefined;

  constructor(
    private readonly device: Device,
    private readonly config: SpiConfig,
  ) {}

  async transfer(mosi: Uint8Array, mode: number): Promise<Buffer> {
    const step = this.config.byteGapUs > 0 ? MOST_TRANSFERS : SPIDEV_BUFFER;
    const miso: Buffer[] = [];
    try {
      if (mode !== this.mode) await this.device.ioctl(SPI_IOC_WR_MODE, Uint8Array.of(mode));
      this.mode = mode;
      for (let at = 0; at < mosi.length; at += step) miso.push(await this.message(mosi.subarray(at, at + step)));
    } catch (error) {
      throw deviceLost(this.device.path, error);
    }
    return Buffer.concat(miso);
  }

  close(): Promise<void> {
    return this.device.close();
  }

  /** Most controllers ignore the delay between words, but none the one after a transfer. So each byte is a transfer. */
  private async message(mosi: Uint8Array): Promise<Buffer> {
    const { hz, byteGapUs } = this.config;
    const [count, length] = byteGapUs > 0 ? [mosi.length, 1] : [1, mosi.length];
    const sent = count * Transfer.size;
    const received = sent + mosi.length;
    const memory = Buffer.alloc(received + mosi.length);
    const pointers: number[] = [];
    memory.set(mosi, sent);
    for (let i = 0; i < count; i++) {
      const at = i * Transfer.size;
      memory.writeUInt32LE(sent + i, at + Transfer.txBuffer);
      memory.writeUInt32LE(received + i, at + Transfer.rxBuffer);
      memory.writeUInt32LE(length, at + Transfer.length);
      memory.writeUInt32LE(hz, at + Transfer.hz);
      memory.writeUInt16LE(byteGapUs, at + Transfer.delayUs);
      memory.writeUInt8(8, at + Transfer.bitsPerWord);
      pointers.push(at + Transfer.txBuffer, at + Transfer.rxBuffer);
    }
    return (await this.device.ioctl(messageRequest(count), memory, pointers)).subarray(received);
  }
}

const openSpidev: SpiOpener = (config) =>
  Device.open(config.path, SPIDEV, async (device) => {
    await device.lock();
    await device.ioctl(SPI_IOC_WR_BITS_PER_WORD, Uint8Array.of(8));
    await device.ioctl(SPI_IOC_WR_MAX_SPEED_HZ, new Uint8Array(Uint32Array.of(config.hz).buffer));
    return new Spidev(device, config);
  });

export async function openSpi(config: SpiConfig, trace?: Tracer, open = openSpidev): Promise<SpiLink> {
  const link = await open(config);
  if (!trace) return link;
  return {
    async transfer(mosi, mode) {
      trace('>', mosi);
      const miso = await link.transfer(mosi, mode);
      trace('<', miso);
      return miso;
    },
    close: () => link.close(),
  };
}
