"""Drive the terminal UI as a person does: press keys, and wait for text on the screen."""

import asyncio
import time


def screen_text(app):
    return "\n".join(strip.text for strip in app.screen._compositor.render_strips())


async def until(pilot, condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, screen_text(pilot.app)
        await asyncio.sleep(0.02)


async def see(pilot, *texts, seconds=30):
    await until(pilot, lambda: all(text in screen_text(pilot.app) for text in texts), seconds)


async def at_rest(pilot):
    """Until nothing is being read or drawn."""
    before = None
    while before != (now := screen_text(pilot.app)) or any(not worker.is_finished for worker in pilot.app.workers):
        before = now
        await pilot.pause(0.1)


def drive(app, steps, size=(80, 24)):
    async def session():
        async with app.run_test(size=size, notifications=True) as pilot:
            await steps(pilot)

    asyncio.run(session())
