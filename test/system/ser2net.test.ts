import { expect, it } from 'vitest';
import { Rfc2217Link } from '../../workers/links/rfc2217.js';
import { APP, baseOf } from '../support/boards.js';
import { Line, outcomes } from '../support/line.js';
import { atEnd, freePort, launch, scratchFile } from '../support/processes.js';

it("programs through Debian's ser2net, changes rate there, and finds a port that is in use", async () => {
  const far = new Line({ slots: 2 });
  const ports = [await freePort(), await freePort()];
  const connection = (port, i) =>
    `connection: &slot${i}\n  accepter: telnet(rfc2217),tcp,127.0.0.1,${port}\n  connector: serialdev,${far.ports[i].path},9600n81,local\n  options:\n    chardelay: false\n`;
  const server = launch('/usr/sbin/ser2net', [
    '-d',
    '-u',
    '-c',
    scratchFile('ser2net.yaml', `%YAML 1.1\n---\n${ports.map(connection).join('')}`),
  ]);
  atEnd(() => server.stop('SIGKILL'));
  const line = await Line.start({
    slots: 0,
    station: { slots: ports.map((port, i) => ({ name: i + 1, link: { type: 'rfc2217', host: '127.0.0.1', port } })) },
  });

  const boards = far.seat({ part: 'STM32F103CB' }, { part: 'CW32F030x8' });
  const [stm32, cw32] = [
    await line.recipe(),
    await line.recipe({
      part: 'CW32F030x8',
      images: [{ firmware: await line.upload(APP), address: 0 }],
      patches: [],
      maxBaud: 500_000,
    }),
  ];
  const jobs = [...(await line.run(stm32, [{ slot: '1' }])), ...(await line.run(cw32, [{ slot: '2' }]))];
  expect([jobs.map(({ error }) => error), jobs.map(({ baud }) => baud)]).toEqual([
    [null, null],
    [115_200, 500_000],
  ]);
  expect(boards.map((board) => board.read(baseOf(board), APP.length))).toEqual([APP, APP]);

  const other = await Rfc2217Link.open('127.0.0.1', ports[0], { baud: 115_200, parity: 'none' });
  expect(outcomes(await line.run(stm32, [{ slot: '1' }]))).toEqual(['faulted/port-busy']);
  await other.close();
});
