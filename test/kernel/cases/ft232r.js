import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { Board } from '../../../dist/simulator/index.js';
import { Ft232r } from '../../../dist/simulator/usb/index.js';

const FLASH = 0x08000000;

async function seatRunningBoard(context, options) {
  const board = new Board({ part: 'STM32F103CB', contents: [{ address: FLASH, data: Buffer.alloc(8, 0x20) }] });
  const adapter = new Ft232r(options);
  adapter.insert(board);
  const attached = await context.attachSerial(adapter);
  assert.equal(board.state, 'running');
  return { board, ...attached };
}

export const cases = [
  {
    protocol: 'STM32 USART on an FT232R',
    tool: 'stm32flash',
    name: 'enters the bootloader by DTR and RTS and writes at 8E1, but not at 8N1',
    async run(context) {
      const { board, tty } = await seatRunningBoard(context, { wiring: { reset: 'dtr', boot: 'rts' } });
      const image = randomBytes(4096);
      const entry = ['-b', 115200, '-i', 'rts,dtr,-dtr,:-rts,dtr,-dtr'];
      const write = (mode) =>
        context.run('stm32flash', [...entry, '-m', mode, '-w', context.file('image.bin', image), '-v', tty]);
      await assert.rejects(write('8n1'), /Failed to init device/);
      await write('8e1');
      assert.deepEqual(board.read(FLASH, image.length), image);
      assert.equal(board.state, 'running');
    },
  },
  {
    protocol: 'GPIO on an FT232R',
    tool: 'gpioset',
    name: 'drives the reset and boot pins',
    async run(context) {
      const { board, gpiochip } = await seatRunningBoard(context, { gpio: { reset: '!cbus0', boot: 'cbus1' } });
      const { stdout } = await context.run('gpioset', ['--version']);
      const chip = / v1\./.test(stdout) ? [gpiochip] : ['--toggle', 0, '--chip', gpiochip];
      await context.run('gpioset', [...chip, '0=0', '1=1']);
      assert.equal(board.state, 'reset');
      await context.run('gpioset', [...chip, '0=1', '1=1']);
      assert.equal(board.state, 'bootloader');
    },
  },
];
