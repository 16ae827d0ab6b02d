import type { JSX } from 'preact';
import { useEffect } from 'preact/hooks';
import { FactoryPage } from './factory/page.js';
import icon from './icon.svg';
import { SetupPage } from './setup/page.js';
import { SignIn } from './sign-in.js';
import { connection, followLine, isFactory } from './state/live.js';
import { notice } from './state/notice.js';
import { linkTo, route } from './state/route.js';
import { may, signOut, user } from './state/session.js';
import { StationPage } from './station/page.js';
import { t } from './text/language.js';
import { TracePage } from './trace/page.js';
import { LanguageButton } from './ui/language-button.js';
import { ProblemNote } from './ui/problem.js';
import { YieldPage } from './yield/page.js';

const PAGES = [
  { path: 'station', title: 'Station', role: 'viewer', Page: StationPage },
  { path: 'factory', title: 'Factory', role: 'viewer', Page: FactoryPage },
  { path: 'yield', title: 'Yield', role: 'viewer', Page: YieldPage },
  { path: 'trace', title: 'Trace', role: 'viewer', Page: TracePage },
  { path: 'setup', title: 'Set-up', role: 'engineer', Page: SetupPage },
] as const;

export function App(): JSX.Element | null {
  if (user.value === undefined) return null;
  return user.value === null ? <SignIn /> : <Shell name={user.value.name} />;
}

function Shell({ name }: { name: string }): JSX.Element {
  // The socket is opened again for each user, since it ends with the token that opened it.
  useEffect(followLine, [user.value]);
  const pages = PAGES.filter(
    ({ path, role }) => may(role) && (path !== 'factory' || isFactory.value || route.value.page === path),
  );
  const current = pages.find(({ path }) => path === route.value.page) ?? PAGES[0];
  return (
    <div class="shell">
      <header class="top">
        <span class="brand">
          <img src={icon} alt="" /> Gangflash
        </span>
        <nav>
          {pages.map(({ path, title }) => (
            <a key={path} href={linkTo(path)} aria-current={path === current.path ? 'page' : undefined}>
              {t(title)}
            </a>
          ))}
        </nav>
        <span class="user">
          <b>{name}</b> <small>{t(user.value!.role)}</small>
        </span>
        <LanguageButton />
        <button onClick={() => void signOut()}>{t('Sign out')}</button>
      </header>
      {connection.value === 'lost' && (
        <p class="lost" role="alert">
          {t('No connection. Results are hidden until it is back. Leave the boards in place.')}
        </p>
      )}
      {notice.value && (
        <div class="notice">
          <ProblemNote problem={notice.value} />
          <button onClick={() => (notice.value = undefined)}>{t('Close')}</button>
        </div>
      )}
      <current.Page />
    </div>
  );
}
