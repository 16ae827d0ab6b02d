import { isFt32 } from '../../stm32/die.js';
import { noiseSource } from '../../uart/garble.js';
import { BusBoard, type BusBoardOptions } from '../board.js';
import { Ft32SpiRom } from './ft32-rom.js';
import { SpiRom, type SpiRoutine } from './rom.js';
import { SPI_BUS, type SpiVariants } from './variants.js';

/** How the host clocks a transfer. What it leaves out is taken to be right. */
export interface SpiSettings {
  mode?: number;
  hz?: number;
  byteGapUs?: number;
}

const TOP_HZ = 8_000_000;

/** The byte that is seen by sampling one bit late. */
function slipped(byte: number): number {
  return (byte >> 1) | ((byte & 1) << 7);
}

/** An STM32 or FT32 as an SPI slave. */
export class SpiBoard extends BusBoard<SpiVariants> {
  private readonly noise = noiseSource();
  private routine: SpiRoutine | undefined;
  private shiftRegister = 0;
  /** A byte that a fault has doubled, and that takes the place of the next. */
  private repeated: number | undefined;

  constructor(options: BusBoardOptions<SpiVariants>) {
    super(options, SPI_BUS);
    this.reset();
  }

  /** The same as `peek`, under the name that a UART board gives it. */
  read(address: number, length: number): Buffer {
    return this.peek(address, length);
  }

  /** Clocks these bytes out with the chip selected, and returns as many from MISO. */
  transfer(mosi: Uint8Array, { mode, hz = 0, byteGapUs = Infinity }: SpiSettings = {}): Buffer {
    if (this.context.faults.has('babble')) return this.noise(mosi.length);
    const { spiMode, minByteGapUs, floatingMiso } = this.variants;
    const slips = (mode ?? spiMode) !== spiMode || hz > TOP_HZ;
    const sampled = (byte: number): number => (slips ? slipped(byte) : byte);
    const miso = Buffer.alloc(mosi.length, floatingMiso);
    mosi.forEach((sent, i) => {
      if (!this.routine || this.isDeaf) return;
      miso[i] = sampled(this.shiftOut());
      if (byteGapUs < minByteGapUs && i % 2 === 1) return;
      for (const byte of this.carry('to-board', sampled(sent))) this.advance(byte);
    });
    return miso;
  }

  protected halt(): void {
    this.routine = this.repeated = undefined;
  }

  protected boot(): void {
    this.routine = (isFt32(this.part) ? new Ft32SpiRom(this.context) : new SpiRom(this.context)).run();
    this.advance(0);
  }

  /** The host's clock fixes how many bytes it reads, so a lost one reads as the floating line. */
  private shiftOut(): number {
    const [byte = this.variants.floatingMiso, again] = this.carry('to-host', this.repeated ?? this.shiftRegister);
    this.repeated = again;
    return byte;
  }

  private advance(byte: number): void {
    const step = this.routine?.next(byte);
    if (!step || step.done) this.routine = undefined;
    else this.shiftRegister = step.value;
  }
}
