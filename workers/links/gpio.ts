import { JobError } from '../../core/errors.js';
import { wireOf, type GpioLine } from '../../core/fixture.js';
import { Device, deviceLost, type DeviceKind } from './device.js';
import { errnoOf } from './libc.js';

/** Levels are logical: with `activeLow`, true is low at the pin. A line is taken at its first use. */
export interface Gpio {
  set(line: GpioLine, active: boolean): Promise<void>;
  get(line: GpioLine): Promise<boolean>;
  release(line: GpioLine): Promise<void>;
}

const GPIO_CHIP: DeviceKind = {
  name: 'GPIO',
  setUp: 'Compare the path with `gpiodetect`. Linux 5.10 or later is needed.',
};

const GPIO_V2_GET_LINE = 0xc250b407;
const GPIO_V2_LINE_GET_VALUES = 0xc010b40e;
const GPIO_V2_LINE_SET_VALUES = 0xc010b40f;
/** `struct gpio_v2_line_request`, with its configuration and that one's first attribute. */
const Request = {
  size: 592,
  consumer: 256,
  flags: 288,
  attributeCount: 296,
  attributeId: 320,
  attributeValues: 328,
  attributeMask: 336,
  lineCount: 560,
  fd: 588,
} as const;
const Flag = { activeLow: 2, input: 4, output: 8, openDrain: 0x40, 'pull-up': 0x100, 'pull-down': 0x200 } as const;
const ATTRIBUTE_OUTPUT_VALUES = 2;

/** An output is given its `level` with the request, so that it never shows another. */
function requestFor({ line, activeLow, openDrain, bias }: GpioLine, level: boolean | undefined): Buffer {
  const request = Buffer.alloc(Request.size);
  const direction = level === undefined ? Flag.input : Flag.output | (openDrain ? Flag.openDrain : 0);
  request.writeUInt32LE(line);
  request.write('gangflash', Request.consumer);
  request.writeUInt32LE(direction | (activeLow ? Flag.activeLow : 0) | (bias ? Flag[bias] : 0), Request.flags);
  request.writeUInt32LE(1, Request.lineCount);
  if (level === undefined) return request;
  request.writeUInt32LE(1, Request.attributeCount);
  request.writeUInt32LE(ATTRIBUTE_OUTPUT_VALUES, Request.attributeId);
  request.writeUInt32LE(Number(level), Request.attributeValues);
  request.writeUInt32LE(1, Request.attributeMask);
  return request;
}

/** `struct gpio_v2_line_values` for the one line of a request. */
function valuesOf(active: boolean): Uint8Array {
  return new Uint8Array(BigUint64Array.of(BigInt(active), 1n).buffer);
}

async function take(line: GpioLine, level: boolean | undefined): Promise<Device> {
  const chip = await Device.open(line.gpio, GPIO_CHIP, async (device) => device);
  try {
    const granted = await chip.ioctl(GPIO_V2_GET_LINE, requestFor(line, level));
    return new Device(line.gpio, granted.readInt32LE(Request.fd));
  } catch (error) {
    const hint = `See the chip's lines and who holds them with \`gpioinfo\`.`;
    if (errnoOf(error) === 'EBUSY') throw new JobError('port-busy', `${wireOf(line)} is in use.`, hint);
    if (errnoOf(error) === 'ENOTTY')
      throw new JobError('port-unavailable', `${line.gpio} is no GPIO chip.`, GPIO_CHIP.setUp);
    throw new JobError('port-unavailable', `${wireOf(line)} cannot be taken: ${errnoOf(error) || error}.`, hint);
  } finally {
    await chip.close();
  }
}

/** The kernel promises a level only while its line is held. So lines belong to the process, and outlast any job. */
class KernelGpio implements Gpio {
  private readonly held = new Map<string, { settings: string; device: Device }>();
  private readonly turns = new Map<string, Promise<unknown>>();

  async set(line: GpioLine, active: boolean): Promise<void> {
    await this.use(line, active, GPIO_V2_LINE_SET_VALUES);
  }

  async get(line: GpioLine): Promise<boolean> {
    return ((await this.use(line, undefined, GPIO_V2_LINE_GET_VALUES))[0]! & 1) === 1;
  }

  release(line: GpioLine): Promise<void> {
    return this.inTurn(line, () => this.drop(line));
  }

  private use(line: GpioLine, level: boolean | undefined, request: number): Promise<Buffer> {
    const settings = requestFor(line, level === undefined ? undefined : false).toString('latin1');
    const values = valuesOf(level ?? false);
    return this.inTurn(line, async () => {
      const held = this.held.get(wireOf(line));
      // A line that fails is taken afresh, since its adapter may have been unplugged and plugged in again.
      const answer = held?.settings === settings && (await held.device.ioctl(request, values).catch(() => false));
      if (answer instanceof Buffer) return answer;
      await this.drop(line);
      const device = await take(line, level);
      this.held.set(wireOf(line), { settings, device });
      return device.ioctl(request, values).catch((error: unknown) => {
        throw deviceLost(wireOf(line), error);
      });
    });
  }

  private async drop(line: GpioLine): Promise<void> {
    const held = this.held.get(wireOf(line));
    this.held.delete(wireOf(line));
    await held?.device.close();
  }

  private inTurn<T>(line: GpioLine, work: () => Promise<T>): Promise<T> {
    const turn = (this.turns.get(wireOf(line)) ?? Promise.resolve()).then(work, work);
    this.turns.set(wireOf(line), turn);
    return turn;
  }
}

export const kernelGpio: Gpio = new KernelGpio();
