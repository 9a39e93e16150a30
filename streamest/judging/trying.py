"""Asks a study's judge about one real item, for a dry run."""

from contextlib import suppress

from msgspec import Struct

from streamest.errors import StreamestError
from streamest.judging.hosting import chat_at
from streamest.judging.pauses import JudgeError
from streamest.service.studies_file import StudiesFile
from streamest.store.sources import SourceStream, server_of
from streamest.store.studies import StoredStudy
from streamest.study.events import Event
from streamest.study.options.resolving import settings_of
from streamest.study.setup.declaration import Declaration
from streamest.study.setup.judge import prompt_for
from streamest.study.setup.settings import Settings
from streamest.study.setup.vocabulary import SKIP
from streamest.study.sources.mapping import Mapper
from streamest.study.sources.own import OwnMapper

_LOOKED_AT = 1000


class Tried(Struct):
    item: str | None = None
    prompt: str | None = None
    reply: str | None = None
    reads_as: str | None = None
    problem: str = ""


async def _latest_item(stored: StoredStudy, declaration: Declaration, settings: Settings) -> Event | None:
    for source in (source for source in declaration.sources if source.brings_items(settings)):
        # The source's own preview says why it cannot be read.
        with suppress(StreamestError):
            async with server_of(source, stored.server) as server:
                entries = await SourceStream(server, source.stream).latest(_LOOKED_AT)
            if events := Mapper(source, settings).read(entries).events:
                return events[-1]
    own = await stored.server.call("XREVRANGE", stored.keys("items"), "+", "-", "COUNT", 10)
    return next(iter(OwnMapper("items", settings).read(own).events), None)


async def try_the_judge(stored: StoredStudy, file: StudiesFile) -> Tried:
    declaration = file.studies[stored.name]
    settings, briefing = settings_of(declaration.options), declaration.judge
    if briefing is None or (event := await _latest_item(stored, declaration, settings)) is None:
        return Tried(problem="there is no item yet to try it on.")
    tried, words = Tried(event.item), settings.choices.words
    try:
        tried.prompt = prompt_for(briefing.prompt, event.payload or None, event.item)
        chat = chat_at(file.judges[stored.name])
        try:
            reply = (await chat.complete(briefing, tried.prompt, with_chances=False)).reply
        finally:
            await chat.close()
    except StreamestError as error:
        tried.problem = f"{error} It said: {error.said}" if isinstance(error, JudgeError) and error.said else str(error)
        return tried
    letter, tried.reply = reply.letter(words), reply.text
    tried.reads_as = words.words[letter] + (", as it has no clear answer" if letter == SKIP else "")
    return tried
