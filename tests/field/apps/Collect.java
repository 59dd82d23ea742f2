import java.io.*;
import java.nio.charset.StandardCharsets;
import java.util.*;
import org.javarosa.core.model.*;
import org.javarosa.core.model.data.*;
import org.javarosa.core.model.instance.InstanceInitializationFactory;
import org.javarosa.form.api.*;
import org.javarosa.model.xform.*;
import org.javarosa.xform.util.*;

/**
 * Fills in forms with JavaRosa, the engine of ODK Collect, which pyxform carries.
 *
 * Each line of input is a visit: a form's path, then NAME=VALUE for each answer, with tabs between.
 * The answer "back=" goes back to the first question once the form has ended.
 * Each line of output is its submission, the refused answers and the text shown, with tabs between.
 */
public class Collect {
    public static void main(String[] arguments) throws Exception {
        PrintStream out = new PrintStream(System.out, true, StandardCharsets.UTF_8);
        System.setOut(System.err);
        new XFormsModule().registerModule();
        Scanner visits = new Scanner(System.in, StandardCharsets.UTF_8);
        while (visits.hasNextLine()) out.println(visit(visits.nextLine().split("\t")));
    }

    static String visit(String[] words) throws Exception {
        FormDef form = XFormUtils.getFormFromInputStream(new FileInputStream(words[0]));
        form.initialize(true, new InstanceInitializationFactory());
        FormEntryModel model = new FormEntryModel(form);
        FormEntryController controller = new FormEntryController(model);
        Deque<String> answers = new ArrayDeque<>(Arrays.asList(words).subList(1, words.length));
        List<String> refused = new ArrayList<>(), shown = new ArrayList<>();
        for (int event; ; ) {
            if ((event = controller.stepToNextEvent()) == FormEntryController.EVENT_END_OF_FORM) {
                if (!answers.remove("back=")) break;
                controller.jumpToIndex(FormIndex.createBeginningOfFormIndex());
                continue;
            }
            String name = model.getFormIndex().getReference().getNameLast();
            boolean isAnswered = !answers.isEmpty() && answers.peek().startsWith(name + "=");
            String value = isAnswered && event != FormEntryController.EVENT_REPEAT
                ? answers.poll().substring(name.length() + 1) : null;
            if (event == FormEntryController.EVENT_PROMPT_NEW_REPEAT && isAnswered) controller.newRepeat();
            if (event != FormEntryController.EVENT_QUESTION) continue;
            FormEntryPrompt prompt = model.getQuestionPrompt();
            shown.add(prompt.getLongText() + " " + Objects.toString(prompt.getHelpText(), ""));
            IAnswerData answer = value == null ? null
                : AnswerDataFactory.template(prompt.getControlType(), prompt.getDataType()).cast(new UncastData(value));
            if (controller.answerQuestion(answer, true) != FormEntryController.ANSWER_OK) refused.add(name);
        }
        refused.addAll(answers);
        form.postProcessInstance();
        byte[] xml = new XFormSerializingVisitor().serializeInstance(form.getInstance());
        return String.join("\t", new String(xml, StandardCharsets.UTF_8), String.join(" ", refused), String.join(" ", shown));
    }
}
