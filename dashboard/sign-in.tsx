import type { JSX } from 'preact';
import icon from './icon.svg';
import { notice } from './state/notice.js';
import { signIn } from './state/session.js';
import { t } from './text/language.js';
import { Field, Form } from './ui/form.js';
import { LanguageButton } from './ui/language-button.js';
import { ProblemNote } from './ui/problem.js';

export function SignIn(): JSX.Element {
  return (
    <main class="sign-in card">
      <h1 class="brand">
        <img src={icon} alt="" /> Gangflash
      </h1>
      <p>{t('Scan your badge, or enter your token.')}</p>
      <Form action={t('Sign in')} submit={({ token }) => signIn(token ?? '')}>
        <Field label={t('Token')}>
          <input name="token" type="password" autocomplete="off" required />
        </Field>
      </Form>
      <ProblemNote problem={notice.value} />
      <LanguageButton />
    </main>
  );
}
